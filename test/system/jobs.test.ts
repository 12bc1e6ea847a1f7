import { beforeAll, describe, expect, it } from 'vitest';
import {
  busInvoke,
  cli,
  deployNode,
  gate,
  invoke,
  metric,
  nativeWorker,
  natsClient,
  request,
  start,
  until,
} from '../support/index.ts';
import { startWitness } from '../support/witness.ts';

const ACK_WAIT_MS = 1000;
let engine;
let nats;

const submit = async (name, params, fields, init) =>
  (await invoke(engine, name, params, { Async: true, ...fields }, init)).json.ReqId;
const resultOf = async (id) => (await request(engine, `/poll/${id}?wait=60`)).json;
const stateOf = async (id) => (await request(engine, `/poll/${id}`)).headers.get('invoq-job-state');
const jobs = async (...args) => cli(['jobs', ...args, '--url', engine.api]);

beforeAll(async () => {
  const limits = { 'max-jobs-per-function': 40, 'keep-versions': 1 };
  engine = await start('up', { 'job-ack-wait-ms': ACK_WAIT_MS, 'job-backoff-ms': 20, ...limits });
  nats = await natsClient(engine.nats);
});

describe('a job', () => {
  it('is queued, then running, then finished, and runs once however long it takes', async () => {
    const witness = await startWitness();
    await deployNode(engine, 'long', witness.source(), { MaxInstances: 1 });
    const [first, second] = [await submit('long', { hold: true }), await submit('long', {})];
    await witness.holding(1);
    expect(await Promise.all([first, second, `${first.slice(0, -4)}0000`, 'a.*'].map(stateOf))).toEqual([
      'running',
      'queued',
      'unknown',
      'unknown',
    ]);
    expect((await request(engine, `/poll/${first}?wait=${(3 * ACK_WAIT_MS) / 1000}`)).status).toBe(404);
    witness.releaseAll();
    expect([(await resultOf(first)).Success, (await resultOf(second)).Success]).toEqual([true, true]);
    expect(witness.visits.map(({ requestId, attempt }) => [requestId, attempt])).toEqual([
      [first, 1],
      [second, 1],
    ]);
  });

  it('can be submitted and polled on the bus, and keeps every digit and its trace', async () => {
    const traceparent = '00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01';
    await nativeWorker(engine.nats, {
      seen: (_input, message) => [message.string(), message.headers.get('traceparent')],
    });
    const completed = nats.subscribe('invoq.events.engine.job.completed', { max: 1 });
    const { ReqId } = (
      await request(engine, '/invoke/seen', '{"Params":{"n":9007199254740993},"Async":true}', {
        headers: { traceparent },
      })
    ).json;
    const { data } = await busInvoke(nats, 'invoq::job', [ReqId, 30_000]);
    expect(data).toEqual({
      state: 'finished',
      ok: true,
      result: [expect.stringContaining('9007199254740993'), traceparent],
    });
    for await (const event of completed) expect(event.json().data).toEqual({ ReqId, function_id: 'seen', attempts: 1 });
    expect((await busInvoke(nats, 'seen', [], { 'Invoq-Async': 'true' })).data).toEqual({ ReqId: expect.any(String) });
  });

  it('is refused for a function that does not exist', async () => {
    expect((await invoke(engine, 'nope', {}, { Async: true })).status).toBe(404);
  });

  it('runs once for one Idempotency-Key, before and after it has finished', async () => {
    const worker = await nativeWorker(engine.nats, { once: () => 1 });
    const again = (QoSClass) => submit('once', {}, { QoSClass }, { headers: { 'Idempotency-Key': 'order 17' } });
    const ids = await Promise.all([0, 1, 2, 0, 1, 2].map(again));
    await resultOf(ids[0]);
    expect(new Set([...ids, await again(0)]).size).toBe(1);
    await resultOf(await submit('once'));
    expect(worker.seen.calls).toBe(2);
  });

  it('keeps its version, whose code is deleted only once no job needs it', async () => {
    const witness = await startWitness();
    await deployNode(engine, 'pinned', witness.source('old'), { MaxInstances: 1 });
    const ids = [await submit('pinned', { hold: true }), await submit('pinned', {})];
    await deployNode(engine, 'pinned', witness.source('new'));
    await deployNode(engine, 'marker', witness.source());
    await deployNode(engine, 'marker', witness.source());
    const versionsOf = async (name) => (await request(engine, `/functions/${name}`)).json.Versions.length;
    await expect.poll(() => versionsOf('marker')).toBe(1);
    expect(await versionsOf('pinned')).toBe(2);

    witness.releaseAll();
    for (const id of ids) expect(JSON.parse((await resultOf(id)).Result).label).toBe('old');
    await expect.poll(() => versionsOf('pinned')).toBe(1);
    const stored = async () =>
      (await (await nats.jetstream().views.os('invoq-code')).list()).filter(({ name }) => name.endsWith('pinned'));
    await expect.poll(async () => (await stored()).length).toBe(1);
  });

  it('waits for a worker that is away without using an attempt', async () => {
    const { open, opened } = gate();
    const first = await nativeWorker(engine.nats, { away: () => opened }, { concurrency: 1 });
    const [, waiting] = [await submit('away'), await submit('away')];
    await until('the first job', () => first.seen.running);
    await first.leave();
    open();
    expect((await request(engine, `/poll/${waiting}?wait=2`)).headers.get('invoq-job-state')).toBe('queued');
    await nativeWorker(engine.nats, { away: (_input, message) => message.headers.get('Invoq-Attempt') });
    expect((await resultOf(waiting)).Result).toBe('"1"');
  });

  it('fails when its function is deleted first', async () => {
    const witness = await startWitness();
    await deployNode(engine, 'doomed', witness.source(), { MaxInstances: 1 });
    await submit('doomed', { hold: true });
    await witness.holding(1);
    const ids = [await submit('doomed'), await submit('doomed'), await submit('doomed')];
    await request(engine, '/delete', { Name: 'doomed' });
    witness.releaseAll();
    expect(JSON.stringify(await resultOf(ids[2]))).toContain('was deleted before this job ran');
  });
});

describe('a backlog', () => {
  it('blocks neither another function, nor a synchronous call, nor a better class, and is bounded', async () => {
    const { open, opened } = gate();
    const ran = [];
    const slow = ({ id }) => {
      ran.push(id);
      return opened;
    };
    await nativeWorker(engine.nats, { slow }, { concurrency: 1 });
    await nativeWorker(engine.nats, { quick: () => 1 });
    const ids = [];
    for (let id = 0; id < 39; id++) ids.push(await submit('slow', { id }));
    ids.push(await submit('slow', { id: 'performance' }, { QoSClass: 1 }));
    const refused = await invoke(engine, 'slow', {}, { Async: true });
    expect([refused.status, refused.headers.has('retry-after')]).toEqual([429, true]);
    expect((await resultOf(await submit('quick'))).Success).toBe(true);
    expect(await metric(engine, 'invoq_job_backlog', { function: 'slow' })).toBe(40);

    const call = invoke(engine, 'slow', { id: 'sync' }, { QoSClass: 2 });
    await expect.poll(() => metric(engine, 'invoq_queue_depth')).toBe(1);
    open();
    await Promise.all([call, ...ids.map(resultOf)]);
    expect(ran.slice(0, 3)).toEqual([0, 'sync', 'performance']);
    expect(ran).toHaveLength(41);
  });

  it('that fills the whole queue refuses new jobs and keeps the old', async () => {
    const small = await start('up', { 'max-jobs': 3 });
    const { open, opened } = gate();
    await nativeWorker(small.nats, { held: () => opened }, { concurrency: 1 });
    const replies = [];
    for (let count = 0; count < 4; count++) replies.push(await invoke(small, 'held', {}, { Async: true }));
    expect(replies.map(({ status }) => status)).toEqual([200, 200, 200, 429]);
    open();
    for (const { json } of replies.slice(0, 3))
      expect((await request(small, `/poll/${json.ReqId}?wait=30`)).json.Success).toBe(true);
  });
});

describe('a job that fails', () => {
  it('is retried, kept as dead, and can be retried on mended code or discarded', async () => {
    const witness = await startWitness();
    await deployNode(engine, 'flaky', witness.source(), { Retries: 2 });
    const [id, other] = [await submit('flaky', { fail: 'mine' }), await submit('flaky', { fail: true })];
    const reply = await request(engine, `/poll/${id}?wait=60`);
    expect([reply.status, reply.json.Success, reply.text]).toEqual([200, false, expect.stringContaining('as asked')]);
    expect(witness.visits.filter(({ requestId }) => requestId === id).map(({ attempt }) => attempt)).toEqual([1, 2, 3]);
    await resultOf(other);
    expect((await jobs('list')).stdout).toContain(id);
    expect((await jobs('show', id)).stdout).toMatch(/as asked[\s\S]*mine|mine[\s\S]*as asked/);

    await deployNode(engine, 'flaky', 'exports.handler = (input, context) => [input.fail, context.attempt]');
    expect([(await jobs('retry', id)).code, (await jobs('discard', other)).code]).toEqual([0, 0]);
    expect((await resultOf(id)).Result).toBe('["mine",1]');
    expect((await jobs('list')).stdout).not.toMatch(new RegExp(`${id}|${other}`));
    expect((await jobs('retry', other)).code).toBe(1);
  });

  it('gets five attempts when its worker is lost each time', async () => {
    const worker = await nativeWorker(engine.nats, {
      lost: () => Promise.reject({ code: 'invocation_stopped', message: 'gone' }),
    });
    expect((await resultOf(await submit('lost'))).Success).toBe(false);
    expect(worker.seen.calls).toBe(5);
  });
});
