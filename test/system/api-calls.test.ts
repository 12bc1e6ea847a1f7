import { callReply, jobDetails, jobsReply } from '@invoq/api';
import { beforeAll, describe, expect, it } from 'vitest';
import { type Engine, gate, invoke, request, start, until } from '../support/index.ts';
import { openSocket, rawRequest } from '../support/raw-http.ts';
import { offer } from '../support/workers.ts';

const BIG = '{"id":9007199254740993,"text":"é😀"}';
let engine: Engine;

beforeAll(async () => {
  engine = await start('up');
  await offer(engine, {
    echo: (input) => input,
    'a/b c::é': () => 'found',
    // As text, since JavaScript would round a large integer.
    wire: (_input, message) => message.string().split('"data":')[1]?.slice(0, -1),
    headers: (_input, { headers }) => Object.fromEntries(headers ?? []),
    fail: (error) => Promise.reject(error),
  });
});

const post = (path: string, body: string | Uint8Array, headers = {}) =>
  rawRequest(engine.api + path, { body, headers });
const resultOf = ({ text }: { text: string }) => JSON.parse(JSON.parse(text).Result);

describe('/invoke', () => {
  it("answers with Serverledge's fields and ours", async () => {
    const { json } = await invoke(engine, 'echo', { n: 17 });
    expect(callReply.strict().parse(json)).toMatchObject({
      Success: true,
      Result: '{"n":17}',
      IsWarmStart: true,
      InitTime: 0,
      OffloadLatency: 0,
      SchedAction: '',
      ExecutionArea: 'default',
      ExecutionNode: expect.stringMatching(/^w-/),
    });
    expect(json.ResponseTime).toBeGreaterThanOrEqual(json.Duration);
  });

  it.each([
    ['alone', Buffer.from(`{"Params":${BIG}}`)],
    [
      'among other keys in any case',
      Buffer.from(`{"PARAMS":${BIG},"qosclass":"1","Async":null,"QoSMaxRespT":-1,"X":1}`),
    ],
    ['after a byte-order mark, with CRLF', Buffer.from(`\ufeff{\r\n  "Params": ${BIG}\r\n}\r\n`)],
    ['in UTF-16', Buffer.from(`\ufeff{"Params":${BIG}}`, 'utf16le')],
  ])('passes Params on unchanged %s', async (_, body) => {
    expect(resultOf(await post('/invoke/wire', body, { 'content-type': 'text/xml' }))).toBe(`[${BIG}]`);
  });

  it('takes an empty query value as not given', async () => {
    expect((await request(engine, '/invoke/echo?tag=', {})).status).toBe(200);
  });

  it.each(['', ' \r\n', '{}', '{"Params":null}'])('takes %j as no parameters', async (body) => {
    expect(resultOf(await post('/invoke/echo', body))).toEqual({});
  });

  it.each([
    ['{"Params":', 'not JSON'],
    ['{\n"Params": {},\n}', 'line 3'],
    ['[]', 'must be a JSON object'],
    ['{"Params":5}', 'Params:'],
    ['{"QoSClass":1.5}', 'QoSClass:'],
    ['{"QoSClass":77}', '77'],
    ['{"Async":"maybe"}', 'Async:'],
    [Buffer.from('{"Params":{"a":"é"}}', 'latin1'), 'UTF-8'],
    [`{"Params":{"a":${'['.repeat(100_000)}${']'.repeat(100_000)}}}`, 'max-json-depth'],
  ])('refuses bad input with its cause (%#)', async (body, cause) => {
    const { status, headers, text } = await post('/invoke/echo', body);
    expect([status, headers['invoq-error']]).toEqual([400, 'validation_error']);
    expect(text).toContain(cause);
  });

  it('keeps __proto__ as plain data', async () => {
    const body = '{"__proto__":{"Async":true},"Params":{"__proto__":{"x":1}}}';
    expect(resultOf(await post('/invoke/wire', body))).toBe('[{"__proto__":{"x":1}}]');
    expect((await invoke(engine, '__proto__')).text).toMatch(/^Function unknown\./);
  });

  it('reaches a function with any id, and refuses a broken escape', async () => {
    expect((await invoke(engine, 'a/b c::é')).result).toBe('found');
    expect((await post('/invoke/%E9', '')).status).toBe(400);
  });

  it('passes the trace on, but none of the headers that are internal to the bus', async () => {
    const traceparent = '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01';
    const seen = resultOf(await post('/invoke/headers', '', { traceparent, baggage: 'a=1', 'invoq-attempt': '9' }));
    expect(seen).toMatchObject({ traceparent: [traceparent], baggage: ['a=1'] });
    expect(seen).not.toHaveProperty('Invoq-Attempt');
  });

  it.each([
    ['out_of_stock', 'out_of_stock'],
    ['overloaded', 'overloaded'],
    ['function_not_found', 'function_not_found'],
    ['constructor', 'constructor'],
    ['two\nlines', 'execution_error'],
  ])("gives 500 for a worker's own code %j", async (code, header) => {
    const reply = await invoke(engine, 'fail', { code, message: 'No luck' });
    expect(reply).toMatchObject({ status: 500, code: header, text: 'Invocation failed. No luck\n' });
    expect(reply.headers.has('retry-after')).toBe(false);
  });

  it('sheds with 429 and Retry-After, and never runs a call whose caller left', async () => {
    const held = gate();
    const ran: string[] = [];
    await offer(engine, { single: ({ name }) => held.opened.then(() => ran.push(name)) }, { concurrency: 1 });
    const load = async () => (await request(engine, '/status')).json;
    const first = invoke(engine, 'single', { name: 'first' });
    await expect.poll(load).toMatchObject({ Running: 1 });

    const shed = await invoke(engine, 'single', { name: 'shed' }, { QoSMaxRespT: 0.01 });
    expect(shed).toMatchObject({ status: 429, code: 'overloaded', text: expect.stringMatching(/^Not served because/) });
    expect(Number(shed.headers.get('retry-after'))).toBeGreaterThanOrEqual(1);

    const leaver = new AbortController();
    invoke(engine, 'single', { name: 'left' }, { QoSMaxRespT: 600 }, { signal: leaver.signal }).catch(() => {});
    await expect.poll(load).toMatchObject({ Queued: 1 });
    leaver.abort();
    await expect.poll(load).toMatchObject({ Queued: 0 });
    held.open();
    await first;
    await invoke(engine, 'single', { name: 'last' }, { QoSMaxRespT: 600 });
    expect(ran).toEqual(['first', 'last']);
  });

  it('serves a request that offers an upgrade to HTTP/2', async () => {
    const peer = await openSocket(engine.api);
    const head =
      'POST /invoke/echo HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: h2c\r\nContent-Length: 18';
    for (const n of [1, 2]) {
      peer.socket.write(`${head}\r\n\r\n{"Params":{"n":${n}}}`);
      await expect.poll(() => peer.received).toContain(`"Result":"{\\"n\\":${n}}"`);
    }
  });

  it('names the methods of a route, and says when there is no route', async () => {
    expect(await rawRequest(`${engine.api}/invoke/echo`)).toMatchObject({ status: 405, headers: { allow: 'POST' } });
    expect((await rawRequest(`${engine.api}/nothing`)).status).toBe(404);
  });
});

describe('/call', () => {
  it.each([
    [BIG, BIG],
    ['17', '17'],
    ['plain text', '"plain text"'],
    ['', '""'],
  ])('hands %j to the function as %s', async (body, input) => {
    expect(resultOf(await post('/call/wire', body))).toBe(`[${input}]`);
  });

  it('reports a call that ran and failed, but refuses one that never started', async () => {
    expect((await request(engine, '/call/fail', { code: 'nope', message: 'No luck' })).json).toMatchObject({
      Success: false,
      Error: { code: 'nope', message: 'No luck' },
    });
    expect((await post('/call/missing', '')).status).toBe(404);
    expect((await post('/call/echo', '', { 'invoq-qos': 'gold' })).status).toBe(400);
  });
});

describe('async calls', () => {
  const stateOf = async (path: string) => {
    const { status, headers, text } = await request(engine, path);
    return [status, headers.get('invoq-job-state'), text.slice(0, 18)];
  };

  it('are polled through each state', async () => {
    const held = gate();
    const worker = await offer(engine, { slow: (input) => held.opened.then(() => input) }, { concurrency: 1 });
    const { ReqId: running } = (await invoke(engine, 'slow', { n: 1 }, { Async: true })).json;
    await until('the job to start', () => worker.seen.running === 1);
    const { ReqId: queued } = (await request(engine, '/call/slow?async=true', '2')).json;

    expect(await stateOf(`/poll/${running}`)).toEqual([404, 'running', 'Results not found.']);
    expect(await stateOf(`/poll/${queued}?wait=0.05`)).toEqual([404, 'queued', 'Results not found.']);
    expect(await stateOf('/poll/nothing?wait=60')).toEqual([404, 'unknown', 'Results not found.']);
    expect((await request(engine, '/jobs')).json.Backlog).toEqual([{ Function: 'slow', QoS: 'standard', Jobs: 2 }]);

    const waiting = request(engine, `/poll/${queued}?wait=60`);
    held.open();
    expect((await waiting).json).toMatchObject({ Success: true, Result: '2' });
    expect((await request(engine, `/jobs/${running}`)).json).toMatchObject({ State: 'succeeded', Attempts: 1 });
  });

  it('share a ReqId when they share an Idempotency-Key', async () => {
    const submit = async (key: string) =>
      (await post('/invoke/echo', '{"Async":true}', { 'idempotency-key': key })).text;
    expect(await submit('order-1')).toBe(await submit('order-1'));
    expect(await submit('order-2')).not.toBe(await submit('order-1'));
  });

  it('are listed, shown, retried and discarded once dead', async () => {
    const worker = await offer(engine, { broken: () => Promise.reject(new Error('Still broken')) });
    const { ReqId } = (await invoke(engine, 'broken', { n: 1 }, { Async: true })).json;
    const Failure = { code: 'execution_error', message: 'Still broken' };
    const job = async () => (await request(engine, `/jobs/${ReqId}`)).json;
    expect((await request(engine, `/poll/${ReqId}?wait=60`)).json).toMatchObject({ Success: false, Error: Failure });
    await expect.poll(job).toMatchObject({ State: 'dead', Input: '{"n":1}' });
    expect(jobsReply.parse((await request(engine, '/jobs')).json).Dead).toMatchObject([{ ReqId, Error: Failure }]);

    expect((await request(engine, `/jobs/${ReqId}/retry`, {})).json).toEqual({ ReqId });
    await until('a second run', () => worker.seen.calls === 2);
    await expect.poll(job).toMatchObject({ State: 'dead' });

    const discard = () => request(engine, `/jobs/${ReqId}`, undefined, { method: 'DELETE' });
    expect((await discard()).status).toBe(200);
    expect((await discard()).status).toBe(404);
    expect(jobDetails.parse(await job()).State).toBe('failed');
  });
});
