import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import {
  busInvoke,
  folderWith,
  gate,
  invoke,
  metric,
  nativeWorker,
  natsClient,
  start,
  startBroker,
  until,
} from '../support/index.ts';

const PATIENT = { QoSClass: 2 };

/** A one-slot worker that notes each call's `id`, and holds those with `hold` until it is opened. */
async function oneSlot(url, names, options = {}) {
  const { open, opened } = gate();
  const ran = [];
  const handler = async ({ id, hold }) => {
    ran.push(id);
    if (hold) await opened;
  };
  const worker = await nativeWorker(url, Object.fromEntries(names.map((name) => [name, handler])), {
    concurrency: 1,
    ...options,
  });
  return { ...worker, open, ran, isHolding: () => until('the held call', () => worker.seen.running > 0) };
}

describe('one scheduler', () => {
  let engine;
  const queued = (count) => expect.poll(() => metric(engine, 'invoq_queue_depth')).toBe(count);

  beforeAll(async () => {
    const config =
      'max-queued-calls: 4\nqos-classes:\n  - { id: 7, name: bulk, priority: 1, retention: 1, longest-wait-ms: 60000 }';
    engine = await start('up', { config: join(folderWith({ 'invoq.yaml': config }), 'invoq.yaml') });
  });

  it("serves by class and deadline, across the functions that share a worker's slots", async () => {
    const worker = await oneSlot(engine.nats, ['a', 'b']);
    const calls = [invoke(engine, 'a', { id: 'first', hold: true })];
    await worker.isHolding();
    const waiting = [
      ['a', 'bulk', { QoSClass: 7 }],
      ['a', 'late', { QoSMaxRespT: 60 }],
      ['b', 'soon', { QoSMaxRespT: 50 }],
      ['b', 'performance', { QoSClass: 1, QoSMaxRespT: 70 }],
    ];
    for (const [index, [name, id, fields]] of waiting.entries()) {
      calls.push(invoke(engine, name, { id }, fields));
      await queued(index + 1);
    }
    worker.open();
    expect((await Promise.all(calls)).map(({ status }) => status)).toEqual(Array(5).fill(200));
    expect(worker.ran).toEqual(['first', 'performance', 'soon', 'late', 'bulk']);
    expect(worker.seen.mostRunning).toBe(1);
  });

  it('never runs a call that expired, or whose caller left, and recovers at once', async () => {
    const worker = await oneSlot(engine.nats, ['held']);
    const first = invoke(engine, 'held', { id: 'first', hold: true });
    await worker.isHolding();

    const expired = await invoke(engine, 'held', { id: 'expired' }, { QoSMaxRespT: 0.05 });
    expect([expired.status, expired.code, expired.headers.get('retry-after')]).toEqual([429, 'overloaded', '1']);

    const caller = new AbortController();
    const left = invoke(engine, 'held', { id: 'left' }, PATIENT, { signal: caller.signal }).catch(
      (error) => error.name,
    );
    await queued(1);
    caller.abort();
    expect(await left).toBe('AbortError');
    await queued(0);

    worker.open();
    await first;
    expect((await invoke(engine, 'held', { id: 'next' })).status).toBe(200);
    expect(worker.ran).toEqual(['first', 'next']);
    expect([await metric(engine, 'invoq_slots_in_use'), await metric(engine, 'invoq_queue_bytes')]).toEqual([0, 0]);
  });

  it('bounds the queue, at the cost of the least important call', async () => {
    const worker = await oneSlot(engine.nats, ['full']);
    const first = invoke(engine, 'full', { hold: true });
    await worker.isHolding();
    const bulk = Array.from({ length: 4 }, () => invoke(engine, 'full', {}, { QoSClass: 7 }));
    await queued(4);
    expect((await invoke(engine, 'full', {}, { QoSClass: 7 })).text).toContain('the queue is full');

    const important = invoke(engine, 'full', {}, PATIENT);
    expect((await Promise.race(bulk)).text).toContain('a more important call');
    worker.open();
    const statuses = (await Promise.all([first, important, ...bulk])).map(({ status }) => status);
    expect(statuses.sort()).toEqual([200, 200, 200, 200, 200, 429]);
  });

  it('answers a timeout, but frees the slot only when the worker has stopped', async () => {
    const worker = await oneSlot(engine.nats, ['stuck']);
    const nats = await natsClient(engine.nats);
    const reply = await busInvoke(nats, 'stuck', [{ hold: true }], { 'Invoq-Timeout-Ms': '100' });
    expect(reply.data).toEqual({ code: 'timeout', message: 'Function execution exceeded timeout of 100ms' });
    const next = invoke(engine, 'stuck', {}, PATIENT);
    await queued(1);
    worker.open();
    expect((await next).status).toBe(200);
    expect(worker.seen.mostRunning).toBe(1);
  });

  it('refuses on arrival a call that the measured service time rules out', async () => {
    const { open, opened } = gate();
    const takes = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
    const worker = await nativeWorker(
      engine.nats,
      { measured: ({ hold }) => (hold ? opened : takes(300)) },
      { concurrency: 1 },
    );
    await invoke(engine, 'measured');
    const first = invoke(engine, 'measured', { hold: true });
    await until('the held call', () => worker.seen.running);
    expect((await invoke(engine, 'measured', {}, { QoSMaxRespT: 0.25 })).status).toBe(429);
    expect(await metric(engine, 'invoq_sheds_total', { function: 'measured', reason: 'forecast' })).toBe(1);
    open();
    await first;
  });
});

describe('several schedulers', () => {
  it('leave no worker idle while a call waits, and exceed none', async () => {
    const { url } = await startBroker();
    const [gateway, ...schedulers] = await Promise.all(
      ['gateway', 'scheduler', 'scheduler'].map((role) => start(role, { nats: url })),
    );
    const names = ['a', 'b', 'c', 'd', 'e', 'f'];
    const workers = [await oneSlot(url, names), await oneSlot(url, names)];
    const nats = await natsClient(url);

    const calls = names.map((name, index) =>
      index % 2
        ? invoke(gateway, name, { hold: true }, PATIENT)
        : busInvoke(nats, name, [{ hold: true }], { 'Invoq-Qos': '2' }),
    );
    await Promise.all(workers.map((worker) => worker.isHolding()));
    const depths = () => Promise.all(schedulers.map((scheduler) => metric(scheduler, 'invoq_queue_depth')));
    await expect.poll(async () => (await depths()).sort()).toEqual([0, 4]);

    workers[0].open();
    await until('the free worker to take the whole queue', () => workers[0].seen.calls === 5);
    workers[1].open();
    expect((await Promise.all(calls)).map(({ status, name }) => status ?? name)).toEqual([
      'success',
      200,
      'success',
      200,
      'success',
      200,
    ]);
    expect(workers.map(({ seen }) => seen.mostRunning)).toEqual([1, 1]);
  });
});
