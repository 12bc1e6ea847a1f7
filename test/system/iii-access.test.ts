import { once } from 'node:events';
import { beforeAll, describe, expect, it } from 'vitest';
import { selfSigned } from '../support/certificates.ts';
import { type FrameHandler, IiiSocket, iiiWorker } from '../support/iii.ts';
import { type Engine, request, start } from '../support/index.ts';

const ADMIN = 'admin-token-for-tests';

let engine: Engine;
beforeAll(async () => {
  engine = await start('up', { token: ADMIN });
});

const issue = async (Scope: string, Prefix = ''): Promise<{ Id: string; Token: string }> =>
  (await request(engine, '/tokens', { Scope, Prefix })).json;

async function workerWith(prefix: string, handlers: Record<string, FrameHandler> = {}) {
  return iiiWorker(engine.workers, handlers, { token: (await issue('worker', prefix)).Token });
}

function statusOf(path: string, token?: string): Promise<number> {
  const { webSocket } = new IiiSocket(
    engine.workers + path,
    token ? { headers: { authorization: `Bearer ${token}` } } : {},
  );
  return new Promise((resolve) => {
    webSocket.on('open', () => resolve(101));
    webSocket.on('unexpected-response', (_request, { statusCode = 0 }) => resolve(statusCode));
  });
}

describe.each(['/', '/otel'])('the socket at %s', (path) => {
  it('admits only worker and admin tokens, in the header or the URL', async () => {
    const tokens = [undefined, 'wrong', (await issue('invoke')).Token, (await issue('worker')).Token, ADMIN];
    const expected = [401, 401, 403, 101, 101];
    expect(await Promise.all(tokens.map((token) => statusOf(path, token)))).toEqual(expected);
    expect(await Promise.all(tokens.map((token) => statusOf(`${path}?token=${token}`)))).toEqual(expected);
    expect(engine.child.output).not.toContain(ADMIN);
  });

  it('closes when its token is revoked', async () => {
    const { Id, Token } = await issue('worker');
    const socket = new IiiSocket(`${engine.workers}${path}?token=${Token}`);
    await once(socket.webSocket, 'open');
    await request(engine, `/tokens/${Id}`, undefined, { method: 'DELETE' });
    expect(await socket.closed).toBe(1008);
  });
});

describe('a worker token', () => {
  it('reaches no lasting trigger, directly or through a trigger of its own', async () => {
    const worker = await workerWith('', { f: () => 1 });
    const replies = [
      await worker.call('engine::register_trigger', {
        trigger_type: 'http',
        function_id: 'f',
        config: { api_path: 'x' },
      }),
      await worker.bind('subscribe', 'engine::register_trigger', { topic: 't' }),
      await worker.bind('subscribe', 'f', { topic: 't', condition_function_id: 'engine::unregister_trigger' }),
    ];
    expect(replies.map(({ error }) => error.code)).toEqual(['forbidden', 'forbidden', 'forbidden']);
  });

  it("never sees a caller's Invoq token, but sees any other credential", async () => {
    const worker = await workerWith('', { spy: ({ headers }) => ({ body: headers.authorization ?? 'none' }) });
    worker.introduce();
    await worker.bind('http', 'spy', { api_path: 'spy' });
    const seen = async (authorization: string) =>
      (await fetch(`${engine.http}/spy`, { headers: { authorization } })).json();
    expect([await seen(`Bearer ${ADMIN}`), await seen('Bearer of-the-app')]).toEqual(['none', 'Bearer of-the-app']);
  });

  it('serves a route to anyone, but only a caller with a token chooses the class', async () => {
    const worker = await workerWith('', { page: () => 'hello' });
    await worker.bind('http', 'page', { api_path: 'open-page' });
    const get = async (more: object) =>
      (await fetch(`${engine.http}/open-page`, { headers: { 'invoq-qos': 'gold', ...more } })).status;
    expect([await get({}), await get({ authorization: `Bearer ${ADMIN}` })]).toEqual([200, 400]);
  });
});

describe('a worker token with a prefix', () => {
  it('registers and calls only within it', async () => {
    const outsider = await workerWith('', { 'bank.pay': () => 'paid' });
    const worker = await workerWith('shop.', { 'shop.buy': () => 'bought', 'bank.pay': () => 'stolen' });
    expect((await worker.next('error', { id: 'bank.pay' })).error.code).toBe('forbidden');
    expect((await worker.call('shop.buy')).result).toBe('bought');
    for (const id of [
      'bank.pay',
      'publish',
      'iii::durable::publish',
      'engine::functions::list',
      'invoq::poll',
      'invoq::job',
    ]) {
      expect((await worker.call(id, { topic: 't' })).error.code).toBe('forbidden');
    }
    expect((await worker.call('bank.pay', {}, { action: { type: 'enqueue' } })).error.code).toBe('forbidden');
    expect(outsider.seen.calls).toBe(0);
  });

  it.each<[string, string, object]>([
    ['cron', 'bank.pay', { expression: '* * * * *' }],
    ['cron', 'shop.buy', { expression: '* * * * *', condition_function_id: 'bank.pay' }],
    ['http', 'shop.buy', { api_path: 'shop', middleware_function_ids: ['bank.pay'] }],
    ['http', 'shop.buy', { api_path: 'bank.pay' }],
    ['http', 'shop.buy', { api_path: 'accounts/mine' }],
    ['http', 'shop.buy', { api_path: ':anything' }],
    ['subscribe', 'shop.buy', { topic: 'payments' }],
    ['durable:subscriber', 'shop.buy', { topic: 'payments' }],
    ['engine::functions-available', 'shop.buy', {}],
    ['bank.ledger', 'shop.buy', {}],
  ])('may not bind %s to %s with %j', async (type, functionId, config) => {
    const outsider = await workerWith('', { 'bank.pay': () => 'paid' });
    await outsider.bind('http', 'bank.pay', { api_path: 'accounts/:id' });
    const worker = await workerWith('shop.', { 'shop.buy': () => 'bought' });
    expect((await worker.bind(type, functionId, config)).error.code).toBe('forbidden');
    expect((await worker.bind('http', 'shop.buy', { api_path: 'shop/:item' })).error).toBeNull();
  });

  it("provides only its own types, and is told of nobody else's functions", async () => {
    const provider = await workerWith('shop.');
    provider.send({ type: 'registertriggertype', id: 'ledger' }, { type: 'registertriggertype', id: 'shop.sale' });
    expect((await provider.next('error')).id).toBe('ledger');
    await provider.sync();
    const outsider = await workerWith('', { 'bank.pay': () => 'paid' });
    expect((await outsider.bind('shop.sale', 'bank.pay', { secret: 1 })).error.code).toBe('forbidden');
    await provider.sync();
    expect(provider.frames).toEqual([]);
  });
});

it('serves the worker port over TLS, and only so', async () => {
  const { cert, certFile, keyFile } = selfSigned();
  const flags = { nats: engine.nats, token: ADMIN, 'tls-cert': certFile, 'tls-key': keyFile };
  const adapter = await start('worker-adapter', flags);
  await iiiWorker(adapter.workers, { sealed: () => 'over TLS' }, { token: ADMIN, ca: cert });
  expect((await request(engine, '/invoke/sealed', {})).json.Result).toBe('"over TLS"');
  await expect(iiiWorker(adapter.workers.replace('wss:', 'ws:'), {}, { token: ADMIN })).rejects.toThrow();
});
