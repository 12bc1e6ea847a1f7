import { beforeAll, describe, expect, it } from 'vitest';
import {
  busInvoke,
  gate,
  invoke,
  metric,
  nativeWorker,
  natsClient,
  request,
  start,
  startBroker,
  until,
} from '../support/index.ts';

let engine;
let nats;
const send = async (text) => (await nats.request('invoq.default.invoke', text, { timeout: 30_000 })).string();

beforeAll(async () => {
  engine = await start('up');
  nats = await natsClient(engine.nats);
  await nativeWorker(engine.nats, {
    'math.add': ({ a, b }) => a + b,
    args: (_input, message) => JSON.parse(message.string()).data,
    headers: (_input, message) => Object.fromEntries(message.headers ?? []),
  });
});

describe('IRE', () => {
  it.each(['1', '"a \\"b\\""', '18446744073709551615', '1.50', '""'])('echoes the id %s as given', async (id) => {
    const reply = await send(
      `{ "data": [{"a":5,"b":3}], "extra": true, "name": "math.add", "id": ${id}, "type": "invoke" }`,
    );
    expect(reply).toBe(`{"type":"response","id":${id},"name":"success","data":8}`);
  });

  it.each([
    ['{"type":"invoke","id":1,"name":7,"data":[]}', 'name:'],
    ['{"type":"invoke","id":1,"name":"math.add","data":{}}', 'data:'],
    ['{"type":"invok","id":1,"name":"math.add","data":[]}', 'type:'],
  ])('answers the malformed %s', async (text, field) => {
    expect(JSON.parse(await send(text))).toMatchObject({
      id: 1,
      name: 'error',
      data: { code: 'validation_error', message: expect.stringContaining(field) },
    });
  });

  it('counts and drops what has no id', async () => {
    const before = await metric(engine, 'invoq_malformed_messages_total');
    const replies = [];
    nats.subscribe('test.replies', { callback: (_error, message) => replies.push(message.string()) });
    for (const text of ['', 'nonsense', '[]', '{"type":"invoke","name":"x","data":[]}']) {
      nats.publish('invoq.default.invoke', text, { reply: 'test.replies' });
    }
    expect((await busInvoke(nats, 'math.add', [{ a: 1, b: 1 }])).data).toBe(2);
    expect(await metric(engine, 'invoq_malformed_messages_total')).toBe(before + 4);
    expect(replies).toEqual([]);
  });

  it('answers in any order', async () => {
    const { open, opened } = gate();
    await nativeWorker(engine.nats, { slow: () => opened });
    const slow = busInvoke(nats, 'slow');
    expect((await busInvoke(nats, 'math.add', [{ a: 1, b: 2 }])).data).toBe(3);
    open();
    expect((await slow).name).toBe('success');
  });

  it('has only IRE messages on its subjects', async () => {
    const seen = [];
    const sniffer = nats.subscribe('invoq.>', { callback: (_error, message) => seen.push(message) });
    await nats.flush();
    await invoke(engine, 'math.add', { a: 1, b: 1 }, { Async: true });
    await until('a heartbeat', () => seen.some(({ subject }) => subject.endsWith('.members')));
    sniffer.unsubscribe();
    for (const message of seen) expect(Object.keys(message.json()).sort()).toEqual(['data', 'id', 'name', 'type']);
  });
});

describe('a call', () => {
  it('hands a native worker the argument list untouched, and no header by default', async () => {
    expect((await busInvoke(nats, 'args', [1, [2], null])).data).toEqual([1, [2], null]);
    expect((await busInvoke(nats, 'headers')).data).toEqual({});
  });

  it.each([
    [{ 'Invoq-Qos': 'gold' }, "no class 'gold'"],
    [{ 'Invoq-Timeout-Ms': 'soon' }, 'Invoq-Timeout-Ms'],
  ])('names what is wrong with %j', async (headers, message) => {
    expect((await busInvoke(nats, 'args', [], headers)).data).toEqual({
      code: 'validation_error',
      message: expect.stringContaining(message),
    });
  });

  it('fails for an unknown function', async () => {
    expect((await busInvoke(nats, 'nope')).data).toEqual({
      code: 'function_not_found',
      message: "No function registered with ID 'nope'",
    });
  });

  it('is refused beyond the limits', async () => {
    expect((await busInvoke(nats, 'args', ['x'.repeat(3.5 * 1024 * 1024)])).data.code).toBe('payload_too_large');
    const deep = await send(`{"type":"invoke","id":1,"name":"args","data":[${'['.repeat(257)}${']'.repeat(257)}]}`);
    expect(JSON.parse(deep).data.message).toContain('256 levels');
    expect((await busInvoke(nats, 'é'.repeat(129))).data.message).toContain('256 bytes');
  });

  it('names max_payload on a broker with a small one', async () => {
    const broker = await startBroker({ config: 'max_payload: 1MB' });
    const small = await start('up', { nats: broker.url });
    await nativeWorker(broker.url, { echo: (input) => input });
    const reply = await invoke(small, 'echo', { text: 'x'.repeat(1_100_000) });
    expect([reply.status, reply.text]).toEqual([413, expect.stringContaining('max_payload')]);
    expect(small.child.stdout).toContain('max_payload');
  });
});

describe('native workers', () => {
  it('share the load of a function', async () => {
    const workers = [
      await nativeWorker(engine.nats, { shared: () => 1 }),
      await nativeWorker(engine.nats, { shared: () => 1 }),
    ];
    for (let count = 0; count < 20; count++) await busInvoke(nats, 'shared');
    expect(workers.map(({ seen }) => seen.calls)).toEqual([10, 10]);
  });

  it('are gone as soon as NATS reports no responder', async () => {
    const [dead, live] = [
      await nativeWorker(engine.nats, { fragile: () => 'dead' }),
      await nativeWorker(engine.nats, { fragile: () => 'live' }),
    ];
    await dead.nats.close();
    for (let count = 0; count < 4; count++) expect((await busInvoke(nats, 'fragile')).data).toBe('live');
    await live.nats.close();
    expect((await busInvoke(nats, 'fragile')).data.code).toBe('unavailable');
    expect((await busInvoke(nats, 'fragile')).data.code).toBe('function_not_found');
  });

  it('finish their calls after they leave', async () => {
    const { open, opened } = gate();
    const worker = await nativeWorker(engine.nats, { leaving: () => opened.then(() => 'done') });
    const call = busInvoke(nats, 'leaving');
    await until('the call to start', () => worker.seen.running);
    await worker.leave();
    expect((await busInvoke(nats, 'leaving')).data.code).toBe('function_not_found');
    open();
    expect((await call).data).toBe('done');
  });

  it('have the last word on their slots', async () => {
    let refusals = 3;
    await nativeWorker(engine.nats, { picky: () => (refusals-- > 0 ? Promise.reject({ code: 'busy' }) : 'taken') });
    expect((await busInvoke(nats, 'picky', [], { 'Invoq-Qos': '2' })).data).toBe('taken');
  });

  it('cannot take a built-in, and are told why an announcement is ignored', async () => {
    await nativeWorker(engine.nats, { 'engine::mine': () => 1, fine: () => 1 });
    nats.publish(
      'invoq.default.workers',
      JSON.stringify({ type: 'event', id: null, name: 'worker.announce', data: { id: 'a b', functions: [] } }),
    );
    await engine.child.printed('Ignoring what a worker announced: id:');
    const { json } = await request(engine, '/functions');
    expect([json.includes('fine'), json.includes('engine::mine')]).toEqual([true, false]);
  });

  it('come and go as events', async () => {
    const events = [];
    const listener = nats.subscribe('invoq.events.engine.>', {
      callback: (_error, message) => events.push(message.json()),
    });
    await nats.flush();
    const worker = await nativeWorker(engine.nats, { fleeting: () => 1 }, { id: 'w.fleeting' });
    await worker.leave();
    const mine = () => events.filter(({ data }) => data.worker_id === 'w.fleeting' || data.function_id === 'fleeting');
    await expect
      .poll(() => mine().map(({ name }) => name))
      .toEqual(['engine.worker.joined', 'engine.function.registered', 'engine.worker.left', 'engine.function.removed']);
    listener.unsubscribe();
  });
});
