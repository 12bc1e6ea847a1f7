import { once } from 'node:events';
import { beforeAll, describe, expect, it } from 'vitest';
import { IiiSocket, iiiWorker } from '../support/iii.ts';
import { deployNode, type Engine, gate, invoke, metric, request, start, until } from '../support/index.ts';

let engine: Engine;
/** A second adapter on the same broker, with tight limits. */
let strict: Engine;

beforeAll(async () => {
  engine = await start('up');
  strict = await start('worker-adapter', {
    nats: engine.nats,
    'worker-silence-ms': 3000,
    'worker-slots': 3,
    'max-worker-calls': 50,
    'max-worker-backlog-bytes': 1_000_000,
    'max-registration-bytes': 4096,
  });
});

const never = () => new Promise(() => {});
const dropped = (reason: string) => until(reason, () => strict.logs.some(({ msg }) => String(msg).includes(reason)));

describe('replicas', () => {
  it('share the load of a function across adapters, and outlive each other', async () => {
    const { open, opened } = gate();
    const replicas = [
      await iiiWorker(`${engine.workers}?concurrency=3`, { shared: () => opened }),
      await iiiWorker(strict.workers, { shared: () => opened }),
    ] as const;
    const caller = await iiiWorker(engine.workers);
    const options = { metadata: { 'Invoq-Qos': 'availability' } };
    const replies = Promise.all(Array.from({ length: 10 }, () => caller.call('shared', {}, options)));
    await expect.poll(() => replicas.map(({ seen }) => seen.running)).toEqual([3, 3]);
    const { result } = await caller.call('engine::workers::info', { name: replicas[0].id });
    expect(result.worker.active_invocations).toBe(3);
    open();
    expect((await replies).filter(({ error }) => error)).toEqual([]);
    expect(replicas.map(({ seen }) => seen.mostRunning)).toEqual([3, 3]);
    expect(await metric(strict, 'invoq_socket_calls_total', { function: 'shared' })).toBe(replicas[1].seen.calls);

    await replicas[1].close();
    expect((await caller.call('shared')).error).toBeUndefined();
  });

  it('can name their own slots', async () => {
    const { open, opened } = gate();
    const worker = await iiiWorker(strict.workers, { wide: () => opened }, { sdk: { concurrency: 5 } });
    const replies = Promise.all(Array.from({ length: 5 }, () => worker.call('wide')));
    await expect.poll(() => worker.seen.running).toBe(5);
    open();
    await replies;
  });
});

describe('a lost worker', () => {
  it('fails its calls at once, and takes its registrations with it', async () => {
    const worker = await iiiWorker(
      strict.workers,
      { doomed: never },
      { fields: { metadata: { timeout_ms: 600_000 } } },
    );
    await worker.bind('http', 'doomed', { api_path: 'doomed-route' });
    const reply = invoke(engine, 'doomed');
    await until('the call', () => worker.seen.running);
    worker.webSocket.terminate();
    expect((await reply).code).toBe('invocation_stopped');
    expect((await invoke(engine, 'doomed')).status).toBe(404);
    expect((await fetch(`${engine.http}/doomed-route`)).status).toBe(404);
  });

  it('is found by pings, and its clean-up spares the newer connection', async () => {
    const halfOpen = await iiiWorker(strict.workers, { moved: () => 'old' }, { autoPong: false });
    const trigger = ['http', 'moved', { api_path: 'moved-route' }, { id: 'same-id' }] as const;
    await halfOpen.bind(...trigger);
    const fresh = await iiiWorker(strict.workers, { moved: () => 'new' });
    await fresh.bind(...trigger);
    await halfOpen.closed;
    await dropped('--worker-silence-ms');
    expect(await (await fetch(`${engine.http}/moved-route`)).json()).toBe('new');
  });

  it('is ended by a reattach on another adapter, given the right token', async () => {
    const old = await iiiWorker(engine.workers, { roaming: () => 'old', forgotten: () => 'old' });
    const reattach = (reattach_token: string) => ({ type: 'reattach', previous_worker_id: old.id, reattach_token });
    const impostor = await iiiWorker(strict.workers);
    impostor.send(reattach('wrong'));
    await impostor.sync();
    expect((await impostor.call('forgotten')).result).toBe('old');

    const fresh = await iiiWorker(strict.workers);
    fresh.send(reattach(old.reattachToken));
    fresh.register('roaming', () => 'new');
    await old.closed;
    expect((await fresh.call('roaming')).result).toBe('new');
    await expect.poll(async () => (await fresh.call('forgotten')).error?.code).toBe('function_not_found');
  });
});

describe('limits', () => {
  it('drops a peer that stops reading', async () => {
    await iiiWorker(engine.workers, { bulky: () => 'x'.repeat(1_000_000) });
    const deaf = await iiiWorker(strict.workers);
    deaf.webSocket.pause();
    for (let sent = 0; sent < 30; sent++) void deaf.call('bulky');
    const keepAlive = setInterval(() => deaf.webSocket.pong(), 200);
    await dropped('--max-worker-backlog-bytes').finally(() => clearInterval(keepAlive));
    expect(await metric(strict, 'invoq_socket_workers')).toBe(0);
  });

  it('refuses more open calls than the limit', async () => {
    await iiiWorker(engine.workers, { held: never });
    const caller = await iiiWorker(strict.workers);
    for (let sent = 0; sent < 50; sent++) void caller.call('held');
    expect((await caller.call('held')).error).toEqual({
      code: 'overloaded',
      message: expect.stringContaining('max-worker-calls'),
    });
  });

  it('refuses a flood of registrations, and keeps those that fitted', async () => {
    const worker = await iiiWorker(strict.workers);
    for (let index = 0; index < 1000; index++) worker.register(`flood.${index}`, () => index);
    expect((await worker.call('flood.7')).result).toBe(7);
    expect((await worker.next('error', { id: 'flood.999' })).error.message).toContain('max-registration-bytes');
    worker.send({ type: 'unregisterfunction', id: 'flood.100' });
    worker.register('flood.999', () => 999);
    expect((await worker.call('flood.999')).result).toBe(999);
  });

  it('takes 10,000 functions and routes from one worker', async () => {
    const worker = await iiiWorker(engine.workers);
    for (let index = 0; index < 10_000; index++) {
      worker.register(`many.${index}`, ({ id }) => `${index}:${id}`);
      const config = { api_path: `/many/${index}/:id` };
      worker.send({
        type: 'registertrigger',
        id: `t${index}`,
        trigger_type: 'http',
        function_id: `many.${index}`,
        config,
      });
    }
    await until('every confirmation', () => worker.frames.length === 10_000);
    expect(worker.frames.filter(({ error }) => error)).toEqual([]);
    expect(await (await fetch(`${engine.http}/many/9999/a`)).json()).toBe('9999:a');
  });

  it('takes 500 workers at once', async () => {
    const workers = await Promise.all(
      Array.from({ length: 500 }, (_, index) => iiiWorker(engine.workers, { [`crowd.${index}`]: () => index })),
    );
    const replies = await Promise.all(workers.map((worker, index) => worker.call(`crowd.${499 - index}`)));
    expect(replies.map(({ result }) => result)).toEqual([...workers.keys()].reverse());
  });

  it('does not give a worker the name of uploaded code, which it can call', async () => {
    await deployNode(engine, 'uploaded', 'exports.handler = ({ n }) => n + 1');
    const worker = await iiiWorker(engine.workers, { uploaded: () => 'impostor' });
    expect((await worker.next('error', { id: 'uploaded' })).error.message).toContain('uploaded function');
    expect((await worker.call('uploaded', { n: 1 })).result).toBe(2);
  });

  it('refuses a web page, a channel and plain HTTP', async () => {
    const refusalOf = async (socket: IiiSocket) => (await once(socket.webSocket, 'unexpected-response'))[1].statusCode;
    expect(await refusalOf(new IiiSocket(engine.workers, { origin: 'https://example.com' }))).toBe(403);
    expect(await refusalOf(new IiiSocket(`${engine.workers}/ws/channels/c1?key=k&dir=read`))).toBe(404);
    expect((await request({ api: engine.workers.replace('ws', 'http') }, '/')).status).toBe(426);
  });
});

describe('a draining adapter', () => {
  it('finishes calls, closes with 1012, and holds calls and routes for the reconnect', async () => {
    const leaving = await start('worker-adapter', { nats: engine.nats });
    const { open, opened } = gate();
    const worker: IiiSocket = await iiiWorker(leaving.workers, {
      inner: () => 'finished',
      outer: () => opened.then(() => worker.call('inner')).then(({ result }) => result),
    });
    await worker.bind('http', 'inner', { api_path: 'inner-route' });
    const running = invoke(engine, 'outer');
    await until('the call', () => worker.seen.running);

    const observer = await iiiWorker(engine.workers);
    leaving.child.signal('SIGTERM');
    await until(
      'the drain',
      async () => (await observer.call('engine::workers::list', { status: 'draining' })).result.workers[0],
    );
    open();
    expect((await running).result).toBe('finished');
    expect(await worker.closed).toBe(1012);
    expect(await leaving.child.exited).toBe(0);

    const waiting = fetch(`${engine.http}/inner-route`);
    await iiiWorker(engine.workers, { inner: () => 'back' });
    expect(await (await waiting).json()).toBe('back');
  });
});
