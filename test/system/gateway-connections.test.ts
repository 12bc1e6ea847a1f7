import { Agent } from 'node:http';
import { beforeAll, describe, expect, it } from 'vitest';
import { selfSigned } from '../support/certificates.ts';
import { type Engine, freePort, gate, invoke, onCleanup, prepare, request, start, until } from '../support/index.ts';
import { ireClient } from '../support/ire.ts';
import { openLines, openSocket, rawRequest } from '../support/raw-http.ts';
import { offer } from '../support/workers.ts';

const ECHO_HEAD = 'POST /invoke/echo HTTP/1.1\r\nHost: localhost\r\n';
let engine: Engine;

beforeAll(async () => {
  engine = await start('up');
  await offer(engine, { echo: (input) => input, large: () => 'x'.repeat(3_000_000) });
});

const gateway = (flags = {}) => start('gateway', { nats: engine.nats, ...flags });

describe('a body over the limit', () => {
  it.each([
    ['its length is declared', 'Content-Length: 1000000000\r\n\r\n'],
    ['it comes in chunks', `Transfer-Encoding: chunked\r\n\r\nffffff\r\n${'x'.repeat(4_000_000)}`],
  ])('is refused before its end when %s', async (_, rest) => {
    for (const url of [engine.api, engine.http]) {
      const peer = await openSocket(url);
      peer.socket.write(`POST ${url === engine.api ? '/invoke' : ''}/echo HTTP/1.1\r\nHost: localhost\r\n${rest}`);
      await expect.poll(() => peer.received).toMatch(/^HTTP\/1.1 413.*max-payload-bytes/s);
    }
  });

  it('is refused in a way that a client which sends it all first can read', async () => {
    const peer = await openSocket(engine.api);
    const sent = `${ECHO_HEAD}Connection: close\r\nContent-Length: 30000000\r\n\r\n${'x'.repeat(30_000_000)}`;
    expect(await new Promise((resolve) => peer.socket.write(sent, resolve))).toBeFalsy();
    await expect.poll(() => peer.received).toMatch(/^HTTP\/1.1 413/);
  });

  it('is measured by its input alone', async () => {
    const padding = 3.5 * 1024 * 1024 - '{"a":""}'.length;
    expect((await invoke(engine, 'echo', { a: 'x'.repeat(padding) }, { QoSClass: 1 })).result.a).toHaveLength(padding);
    expect((await invoke(engine, 'echo', { a: 'x'.repeat(padding + 1) })).status).toBe(413);
  });
});

describe('slow and idle clients', () => {
  let strict: Engine;
  beforeAll(async () => {
    strict = await gateway({ 'client-timeout-ms': 400 });
  });

  it.each([
    ['sends nothing', '', /^$|^HTTP\/1.1 408/],
    ['never ends its headers', ECHO_HEAD, /^HTTP\/1.1 408/],
    ['never ends its body', `${ECHO_HEAD}Content-Length: 10\r\n\r\n{`, /^HTTP\/1.1 408/],
    ['stays after its answer', `${ECHO_HEAD}\r\n`, /^HTTP\/1.1 200/],
  ])('one that %s is dropped', async (_, sent, answer) => {
    const peer = await openSocket(strict.api);
    peer.socket.write(sent);
    await expect.poll(() => peer.isClosed).toBe(true);
    expect(peer.received).toMatch(answer);
  });

  it('one that reads no answers is dropped', async () => {
    const peer = await openSocket(strict.http);
    peer.socket.pause().write('GET /large?integration=raw HTTP/1.1\r\nHost: localhost\r\n\r\n'.repeat(8));
    // A socket that does not read learns of the close only by writing.
    const isClosed = () => {
      peer.socket.write('\r\n');
      return peer.isClosed;
    };
    await expect.poll(isClosed).toBe(true);
  });

  it('a socket that answers no ping is dropped, but a long call and a quiet stream stay', async () => {
    const held = gate();
    const worker = await offer(engine, { long: () => held.opened });
    const call = invoke(strict, 'long');
    const stream = await openLines(`${strict.api}/events?pattern=late`);
    await until('the call to start', () => worker.seen.running === 1);
    for (let round = 0; round < 3; round++)
      expect(await (await ireClient(strict, { autoPong: false })).closed).toBe(1006);
    held.open();
    expect([(await call).status, stream.response.destroyed]).toEqual([200, false]);
  });

  it('one that leaves with pipelined calls waiting has none of them run', async () => {
    const held = gate();
    const worker = await offer(engine, { single: () => held.opened }, { concurrency: 1 });
    const queued = async () => (await request(engine, '/status')).json.Queued;
    const peer = await openSocket(engine.api);
    peer.socket.write(
      'POST /invoke/single HTTP/1.1\r\nHost: localhost\r\nInvoq-Max-Response-Ms: 600000\r\n\r\n'.repeat(3),
    );
    await expect.poll(queued).toBe(2);
    peer.socket.destroy();
    await expect.poll(queued).toBe(0);
    held.open();
    await invoke(engine, 'single');
    expect(worker.seen.calls).toBe(2);
  });

  it('one that pipelines too many requests is dropped', async () => {
    const peer = await openSocket(engine.api);
    peer.socket.write(`${ECHO_HEAD}\r\n`.repeat(65));
    await expect.poll(() => peer.isClosed).toBe(true);
  });

  it('connections beyond the limit are closed', async () => {
    const small = await gateway({ 'max-connections': 1 });
    const [first, second] = [await openSocket(small.api), await openSocket(small.api)];
    await expect.poll(() => second.isClosed).toBe(true);
    first.socket.write(`${ECHO_HEAD}\r\n`);
    await expect.poll(() => first.received).toMatch(/^HTTP\/1.1 200/);
  });
});

it('serves both ports and /ire over TLS', async () => {
  const { cert: ca, certFile, keyFile } = selfSigned();
  const secure = await gateway({ 'tls-cert': certFile, 'tls-key': keyFile });
  expect((await rawRequest(`${secure.api}/invoke/echo`, { ca, body: '' })).status).toBe(200);
  expect((await rawRequest(`${secure.http}/echo?integration=raw`, { ca, body: '7' })).text).toBe('7');
  expect((await (await ireClient(secure, { ca })).invoke('echo', 7)).data).toBe(7);
  await expect(rawRequest(`${secure.api.replace('https', 'http')}/healthz`)).rejects.toThrow();
});

it('answers 503 until it has joined its area', async () => {
  const early = (await prepare('gateway', { nats: `nats://127.0.0.1:${await freePort()}` })).spawn();
  await until('the public port', () => rawRequest(early.http));
  const statuses = [`${early.api}/healthz`, `${early.api}/readyz`, `${early.api}/functions`, `${early.http}/echo`].map(
    async (url) => (await rawRequest(url)).status,
  );
  expect(await Promise.all(statuses)).toEqual([200, 503, 503, 503]);
});

describe('on SIGTERM', () => {
  it('finishes calls in hand on every door, and ends streams and waits', async () => {
    const held = gate();
    const worker = await offer(engine, { held: () => held.opened.then(() => 'done') });
    const leaving = await gateway();
    const client = await ireClient(leaving);
    const stream = await openLines(`${leaving.api}/events`);
    const { ReqId } = (await invoke(leaving, 'held', {}, { Async: true })).json;
    const waiting = request(leaving, `/poll/${ReqId}?wait=300`);
    const calls = Promise.all([
      invoke(leaving, 'held'),
      rawRequest(`${leaving.http}/held?integration=raw`),
      client.invoke('held'),
    ]);
    await until('the calls to start', () => worker.seen.running === 4);

    const exited = leaving.child.stop();
    await expect.poll(() => stream.hasEnded).toBe(true);
    expect((await waiting).headers.get('invoq-job-state')).toBe('running');
    expect((await client.invoke('echo')).data.code).toBe('unavailable');
    held.open();
    expect(await calls).toMatchObject([{ result: 'done' }, { text: 'done' }, { data: 'done' }]);
    expect([await client.closed, await exited]).toEqual([1001, 0]);
  });

  it('fails no call of a rolling restart under load', async () => {
    const gateways = await Promise.all([gateway(), gateway()]);
    const agent = new Agent({ keepAlive: true });
    onCleanup(() => agent.destroy());
    const failures: unknown[] = [];
    let answered = 0;
    let isOver = false;

    const ready = new Set(gateways);

    // As a load balancer does: a refused connection has carried no request, so the next gateway gets it.
    async function callUntilOver(turn: number) {
      for (; !isOver; turn++) {
        await rawRequest(`${[...ready][turn % ready.size]?.api}/invoke/echo`, { body: '', agent }).then(
          ({ status, text }) => (status === 200 ? answered++ : failures.push(text)),
          (error) => error.code === 'ECONNREFUSED' || failures.push(error),
        );
      }
    }
    const load = Promise.all([0, 1, 2, 3].map(callUntilOver));
    for (const restarting of gateways) {
      const before = answered;
      await until('load', () => answered > before + 50);
      await restarting.child.stop();
      ready.delete(restarting);
      ready.add(await restarting.spawn().ready());
    }
    isOver = true;
    await load;
    expect(failures).toEqual([]);
  });
});
