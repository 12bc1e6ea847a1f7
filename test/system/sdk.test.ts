import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type ConnectOptions, type Context, connect, type Invoq, InvoqError } from '@invoq/sdk';
import { beforeAll, describe, expect, it } from 'vitest';
import {
  type Engine,
  freePort,
  gate,
  natsClient,
  onCleanup,
  ROOT,
  start,
  startBroker,
  until,
} from '../support/index.ts';

const TRACE_ID = '4bf92f3577b34da6a3ce929d0e0e4736';

async function client(nats: string, options: ConnectOptions = {}): Promise<Invoq> {
  const invoq = await connect({ nats, area: 'default', ...options });
  onCleanup(() => invoq.close());
  return invoq;
}

describe('with an engine', () => {
  let engine: Engine;
  let invoq: Invoq;

  beforeAll(async () => {
    engine = await start('up', { 'job-backoff-ms': 1 });
    invoq = await client(engine.nats);
  });

  it('calls what it serves, at once', async () => {
    await invoq.serve({ 'sdk.echo': (input) => input, 'sdk.später 🙂': async () => 'ok', 'sdk.nothing': () => {} });
    expect(await invoq.invoke('sdk.echo', [1, { é: null }])).toEqual([1, { é: null }]);
    expect(await invoq.invoke('sdk.echo')).toBeNull();
    expect(await invoq.invoke('sdk.später 🙂', 1, { qos: 1, offload: false, maxResponseMs: 60_000 })).toBe('ok');
    expect(await invoq.invoke('sdk.nothing')).toBeNull();
  });

  it('rejects with the code, message and stack of what a handler threw', async () => {
    await invoq.serve({
      'sdk.own': () => Promise.reject(new InvoqError('out_of_stock', 'No pears')),
      'sdk.plain': () => JSON.parse('{'),
      'sdk.bigint': () => 1n,
      'sdk.nested': () => invoq.invoke('sdk.missing'),
    });
    const error = await invoq.invoke('sdk.own').catch((error) => error);
    expect(error).toBeInstanceOf(InvoqError);
    expect(error).toMatchObject({ code: 'out_of_stock', message: 'No pears' });
    await expect(invoq.invoke('sdk.plain')).rejects.toMatchObject({
      code: 'execution_error',
      stacktrace: expect.stringContaining('SyntaxError'),
    });
    await expect(invoq.invoke('sdk.bigint')).rejects.toThrow('The result cannot be sent as JSON');
    await expect(invoq.invoke('sdk.missing')).rejects.toMatchObject({ code: 'function_not_found' });
    // This one did start, so its caller must not be told that it was not found.
    await expect(invoq.invoke('sdk.nested')).rejects.toMatchObject({ code: 'execution_error' });
  });

  it('applies call options, and names one that is wrong', async () => {
    const { open, opened } = gate();
    await invoq.serve({ 'sdk.slow': () => opened });
    await expect(invoq.invoke('sdk.slow', null, { timeoutMs: 50 })).rejects.toMatchObject({ code: 'timeout' });
    await expect(invoq.invoke('sdk.slow', null, { signal: AbortSignal.timeout(20) })).rejects.toMatchObject({
      name: 'TimeoutError',
    });
    await expect(invoq.invoke('sdk.slow', null, { qos: 'gold' })).rejects.toMatchObject({ code: 'validation_error' });
    await expect(invoq.invoke('sdk.slow', null, { tag: 'a\nb' })).rejects.toThrow('Invoq-Tag');
    await expect(invoq.invoke('sdk.slow', 1n)).rejects.toMatchObject({ code: 'validation_error' });
    await expect(invoq.invoke('sdk.slow', 'x'.repeat(9e6))).rejects.toMatchObject({ code: 'payload_too_large' });
    open();
  });

  it('carries a trace through a nested call', async () => {
    await invoq.serve({
      'sdk.outer': (_input, { trace }) => invoq.invoke('sdk.inner', null, trace),
      'sdk.inner': (_input, { trace }) => trace,
    });
    const trace = { traceparent: `00-${TRACE_ID}-00f067aa0ba902b7-01`, baggage: 'tenant=7' };
    expect(await invoq.invoke('sdk.outer', null, trace)).toEqual({
      traceparent: expect.stringContaining(TRACE_ID),
      baggage: 'tenant=7',
    });
  });

  it('runs an async call once for each key, and shows handlers its id and attempt', async () => {
    const { open, opened } = gate();
    const seen: Context[] = [];
    await invoq.serve({
      async 'sdk.job'(input, context) {
        if (seen.push(context) === 1) throw new Error('Not yet');
        return opened.then(() => input);
      },
    });
    const id = await invoq.enqueue('sdk.job', 7, { idempotencyKey: 'seven', retries: 1 });
    expect(await invoq.enqueue('sdk.job', 7, { idempotencyKey: 'seven' })).toBe(id);
    await until('the second attempt', () => seen.length === 2);
    expect(await invoq.poll(id)).toEqual({ state: 'running' });
    open();
    expect(await invoq.result(id)).toBe(7);
    expect(await invoq.poll(id)).toEqual({ state: 'finished', ok: true, result: 7 });
    expect(seen).toMatchObject([1, 2].map((attempt) => ({ functionName: 'sdk.job', requestId: id, attempt })));
  });

  it('rejects for an async call that failed, and for an unknown id', async () => {
    await invoq.serve({ 'sdk.doomed': () => Promise.reject(new InvoqError('doomed', 'Never')) });
    await expect(invoq.result(await invoq.enqueue('sdk.doomed'))).rejects.toMatchObject({ code: 'doomed' });
    expect(await invoq.poll('nothing')).toEqual({ state: 'unknown' });
    await expect(invoq.result('nothing')).rejects.toMatchObject({ code: 'job_not_found' });
  });

  it('fails no call when one of two workers closes', async () => {
    const serve = async (name: string) => (await client(engine.nats)).serve({ 'sdk.shared': async () => name });
    const [first] = [await serve('first'), await serve('second')];
    const round = () => Promise.all(Array.from({ length: 16 }, () => invoq.invoke('sdk.shared')));
    await until('both to have answered', async () => new Set(await round()).size === 2);
    let closed = false;
    void first.close().then(() => {
      closed = true;
    });
    while (!closed) await round();
    expect(new Set(await round())).toEqual(new Set(['second']));
  });

  it('finishes a running call, and its nested call, before it closes', async () => {
    const leaving = await client(engine.nats);
    const [started, released] = [gate(), gate()];
    const left: string[] = [];
    await invoq.subscribe<{ worker_id: string }>('engine.worker.left', ({ worker_id }) => left.push(worker_id));
    await invoq.serve({ 'sdk.helper': () => 'done' });
    async function handler() {
      started.open();
      await released.opened;
      return leaving.invoke('sdk.helper');
    }
    await leaving.serve({ 'sdk.last': handler }, { id: 'leaver' });
    const call = invoq.invoke('sdk.last');
    await started.opened;
    const closing = leaving.close();
    await until('the engine to see it leave', () => left.includes('leaver'));
    released.open();
    expect(await call).toBe('done');
    await closing;
    await expect(leaving.invoke('sdk.helper')).rejects.toMatchObject({ code: 'unavailable' });
  });
});

describe('with a broker alone', () => {
  async function listenToWorkers(url: string) {
    const nats = await natsClient(url);
    const texts: string[] = [];
    nats.subscribe('invoq.default.workers', { callback: (_error, message) => void texts.push(message.string()) });
    await nats.flush();
    const call = async (worker: string, name: string) => {
      const invoke = JSON.stringify({ type: 'invoke', id: 'x', name, data: [] });
      return (await nats.request(`invoq.default.worker.${worker}`, invoke, { timeout: 30_000 })).json();
    };
    return { texts, call };
  }

  it('repeats its announcement word for word while idle, and says when it leaves', async () => {
    const { url } = await startBroker();
    const { texts, call } = await listenToWorkers(url);
    const f = { handler: () => 1, description: 'One', timeoutMs: 5, idempotent: true };
    const worker = await (await client(url)).serve({ f }, { id: 'w1', concurrency: 3 });
    await until('two announcements', () => texts.length >= 2);
    expect(texts[1]).toBe(texts[0]);
    expect(JSON.parse(texts[0] ?? '').data).toMatchObject({
      id: 'w1',
      concurrency: 3,
      functions: [{ id: 'f', description: 'One', timeout_ms: 5, idempotent: true }],
      metrics: { runtime: 'node', memory_rss: expect.any(Number) },
    });
    await call('w1', 'f');
    await until('fresh figures', () => texts.at(-1) !== texts[0]);
    await worker.close();
    await expect.poll(() => texts.at(-1)).toBe('{"type":"event","id":null,"name":"worker.leave","data":{"id":"w1"}}');
  });

  it('answers busy beyond its concurrency', async () => {
    const { url } = await startBroker();
    const { call } = await listenToWorkers(url);
    const { open, opened } = gate();
    await (await client(url)).serve({ f: () => opened }, { id: 'w1', concurrency: 1 });
    const first = call('w1', 'f');
    expect(await call('w1', 'f')).toMatchObject({ id: 'x', name: 'error', data: { code: 'busy' } });
    expect(await call('w1', 'toString')).toMatchObject({ data: { code: 'function_not_found' } });
    open();
    expect(await first).toEqual({ type: 'response', id: 'x', name: 'success', data: null });
    expect(await call('w1', 'f')).toMatchObject({ name: 'success' });
  });

  it('stops waiting for a stuck handler at the drain timeout', async () => {
    const { url } = await startBroker();
    const { call } = await listenToWorkers(url);
    const started = gate();
    const worker = await (await client(url)).serve({ f: () => new Promise(started.open) }, { drainTimeoutMs: 200 });
    call(worker.id, 'f').catch(() => {});
    await started.opened;
    await expect(worker.close()).resolves.toBeUndefined();
  });

  it('refuses a worker that the engine would ignore', async () => {
    const invoq = await client((await startBroker()).url);
    const f = () => 1;
    await expect(invoq.serve({ f }, { id: 'a b' })).rejects.toThrow(/^id: /);
    await expect(invoq.serve({ f }, { concurrency: 1.5 })).rejects.toThrow(/^concurrency: /);
    await expect(invoq.serve({ 'engine::x': f })).rejects.toThrow('built-in');
    await expect(invoq.invoke('f')).rejects.toThrow('No scheduler listens on invoq.default.invoke');
  });

  it('publishes and subscribes, and outlives a listener that throws', async () => {
    const errors: string[] = [];
    const invoq = await client((await startBroker()).url, { onError: ({ message }) => errors.push(message) });
    const heard: unknown[] = [];
    await invoq.subscribe('orders.>', () => Promise.reject(new Error('Oops')));
    const stop = await invoq.subscribe('orders.*', (data, name) => heard.push([name, data]));
    await invoq.publish('orders.new one', { n: 1 });
    await invoq.publish('users.new');
    stop();
    await invoq.publish('orders.late');
    await expect.poll(() => errors).toEqual(['Oops', 'Oops']);
    expect(heard).toEqual([['orders.new one', { n: 1 }]]);
    await expect(invoq.publish('engine.job.dead')).rejects.toMatchObject({ code: 'validation_error' });
  });

  it('serves under the NATS permissions that are shipped for workers', async () => {
    const permissions = readFileSync(join(ROOT, 'deploy/nats/permissions.conf'), 'utf8');
    const { port } = await startBroker({ config: `NATS_INVOQ_PASSWORD: a\nNATS_WORKER_PASSWORD: b\n${permissions}` });
    const errors: Error[] = [];
    const invoq = await client(`worker:b@127.0.0.1:${port}`, { onError: (error) => errors.push(error) });
    const worker = await invoq.serve({ f: () => 1 });
    const engine = await natsClient(`127.0.0.1:${port}`, { user: 'invoq', pass: 'a' });
    const invoke = '{"type":"invoke","id":1,"name":"f","data":[]}';
    const reply = await engine.request(`invoq.default.worker.${worker.id}`, invoke, { timeout: 30_000 });
    expect(reply.json()).toMatchObject({ name: 'success', data: 1 });
    await worker.close();
    expect(errors).toEqual([]);
  });

  it('says why it cannot connect, and waits when asked to', async () => {
    const port = await freePort();
    const nats = `nats://127.0.0.1:${port}`;
    await expect(connect({ nats })).rejects.toMatchObject({ code: 'unavailable' });
    const waiting = client(nats, { wait: true, token: 'right' });
    await startBroker({ port, config: 'authorization { token: right }' });
    await (await waiting).publish('hello');
    await expect(connect({ nats, token: 'wrong' })).rejects.toThrow(/refused the credentials$/);
  });
});

it('serves again, and still gets an async result, after the engine restarts', async () => {
  const engine = await start('up', { 'job-ack-wait-ms': 500 });
  const invoq = await client(engine.nats);
  const { open, opened } = gate();
  await invoq.serve({ back: () => opened.then(() => 'again') });
  const result = invoq.result(await invoq.enqueue('back'));
  await engine.restart('SIGKILL');
  open();
  expect(await result).toBe('again');
  expect(await invoq.invoke('back')).toBe('again');
});
