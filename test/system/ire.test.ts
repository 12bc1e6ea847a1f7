import { beforeAll, describe, expect, it } from 'vitest';
import { type Engine, gate, metric, natsClient, request, start, until } from '../support/index.ts';
import { handshakeStatus, ireClient } from '../support/ire.ts';
import { openLines } from '../support/raw-http.ts';
import { offer } from '../support/workers.ts';

let engine: Engine;

beforeAll(async () => {
  engine = await start('up');
  await offer(engine, {
    echo: (input) => input,
    wire: (_input, message) => message.string().split('"data":')[1]?.slice(0, -1),
  });
});

const names = (events: { name: string }[]) => events.map(({ name }) => name);

describe('invokes', () => {
  it.each(['1', '"1"', '9007199254740993', '1.50', '""'])(
    'are answered under the id %s, as it was written',
    async (id) => {
      const client = await ireClient(engine);
      client.send(`{"extra":true,"type":"invoke","id":${id},"name":"wire","data":[9007199254740993,"é"]}`);
      const data = JSON.stringify('[9007199254740993,"é"]');
      await expect
        .poll(() => client.frames)
        .toEqual([`{"type":"response","id":${id},"name":"success","data":${data}}`]);
    },
  );

  it('are answered in any order', async () => {
    const held = gate();
    await offer(engine, { held: () => held.opened });
    const client = await ireClient(engine);
    const slow = client.invoke('held');
    expect((await client.invoke('echo', 'quick')).data).toBe('quick');
    held.open();
    expect((await slow).name).toBe('success');
  });

  it('get an error when malformed, or are counted when they have no id, and the socket stays', async () => {
    const client = await ireClient(engine);
    const before = await metric(engine, 'invoq_malformed_messages_total');
    for (const frame of ['not json', 'null', '{"type":"invoke","name":"echo","data":[]}']) client.send(frame);
    client.send({ type: 'invoke', id: 7, name: 'echo', data: {} });
    expect((await client.responseTo(7)).data).toEqual({
      code: 'validation_error',
      message: expect.stringContaining('data:'),
    });
    expect((await client.invoke('missing')).data.code).toBe('function_not_found');
    expect(client.frames).toHaveLength(2);
    expect(await metric(engine, 'invoq_malformed_messages_total')).toBe(before + 4);
  });

  it('get an error when too large, and only a huge frame closes the socket', async () => {
    const client = await ireClient(engine);
    expect((await client.invoke('echo', 'x'.repeat(4_000_000))).data.code).toBe('payload_too_large');
    client.send('x'.repeat(8_000_000));
    expect(await client.closed).toBe(1009);
  });

  it('never run when the socket closes while they wait', async () => {
    const held = gate();
    const worker = await offer(engine, { single: () => held.opened }, { concurrency: 1 });
    const client = await ireClient(engine);
    for (const id of [1, 2])
      client.send({ type: 'invoke', id, name: 'invoq::invoke', data: ['single', null, { qos: 2 }] });
    const queued = async () => (await request(engine, '/status')).json.Queued;
    await expect.poll(queued).toBe(1);
    client.socket.close();
    await expect.poll(queued).toBe(0);
    held.open();
    await (await ireClient(engine)).invoke('single');
    expect(worker.seen.calls).toBe(2);
  });

  it('take options through invoq::invoke, and async ones are polled', async () => {
    const client = await ireClient(engine);
    const submit = (options: object) => client.invoke('invoq::invoke', 'echo', { n: 1 }, options);
    const { ReqId } = (await submit({ async: true, qos: 'performance', idempotency_key: 'k' })).data;
    expect((await submit({ 'Invoq-Async': 'true', 'Invoq-Idempotency-Key': 'k' })).data).toEqual({ ReqId });
    expect((await client.invoke('invoq::poll', ReqId, 60)).data).toMatchObject({ Success: true, Result: '{"n":1}' });
    expect((await client.invoke('invoq::poll', 'nothing')).data).toMatchObject({
      code: 'function_not_found',
      state: 'unknown',
    });
    expect((await submit({ asinc: true })).data.message).toContain('did you mean "async"');
    expect((await submit({ relayed: true })).data.code).toBe('validation_error');
    expect((await client.invoke('invoq::invoke', 5)).data.message).toContain('function:');
  });
});

describe('events', () => {
  it('arrive once each from the bus and from other sockets, until unsubscribed', async () => {
    const [reader, writer, nats] = await Promise.all([ireClient(engine), ireClient(engine), natsClient(engine.nats)]);
    for (const pattern of ['order.*', 'order.>', 'order.*', 'end']) await reader.invoke('invoq::subscribe', pattern);
    const event = '{"type":"event","id":null,"name":"order.paid","data":9007199254740993}';
    nats.publish('invoq.events.order.paid', event);
    await expect.poll(() => reader.frames.at(-1)).toBe(event);
    for (const name of ['other', 'order.a b.c']) writer.publish(name);
    await until('the second event', () => reader.events().length >= 2);

    expect((await reader.invoke('invoq::unsubscribe', 'order.>')).data).toBe(true);
    expect((await reader.invoke('invoq::unsubscribe', 'order.>')).data).toBe(false);
    for (const name of ['order.x.y', 'order.sent', 'end']) writer.publish(name);
    await expect.poll(() => names(reader.events())).toEqual(['order.paid', 'order.a b.c', 'order.sent', 'end']);
  });

  it("include the engine's own, which no client can publish", async () => {
    const client = await ireClient(engine);
    await client.invoke('invoq::subscribe', 'engine.worker.joined');
    client.publish('engine.worker.joined', { worker_id: 'forged' });
    const refusal = await client.invoke('publish', { topic: 'engine.worker.joined', data: { worker_id: 'forged' } });
    expect(refusal.data.message).toContain('engine.');
    const worker = await offer(engine, { late: () => null });
    await expect.poll(() => client.events().map(({ data }) => data.worker_id)).toEqual([worker.id]);
  });

  it('are limited in name and number, and leave the bus well', async () => {
    const client = await ireClient(engine);
    client.publish('x'.repeat(10_000));
    for (const pattern of ['x'.repeat(10_000), '', 5]) {
      expect((await client.invoke('invoq::subscribe', pattern)).data.code).toBe('validation_error');
    }
    for (let id = 0; id <= 256; id++) client.send({ type: 'invoke', id, name: 'invoq::subscribe', data: [`t${id}`] });
    expect((await client.responseTo(255)).name).toBe('success');
    expect((await client.responseTo(256)).data.message).toContain('at most 256 subscriptions');
    expect((await client.invoke('echo', 1)).data).toBe(1);
  });

  it('stream as lines at /events', async () => {
    const stream = await openLines(`${engine.api}/events?pattern=note.*`);
    const client = await ireClient(engine);
    client.publish('other');
    client.send('{"type":"event","id":null,"name":"note.a","data":{\r\n"id":9007199254740993}}');
    await expect.poll(() => stream.lines).toMatchObject([{ Name: 'note.a' }]);
    expect(stream.text).toContain('"id":9007199254740993}');
  });

  it('do not pile up for a reader that has stopped', async () => {
    const [reader, witness, nats] = await Promise.all([ireClient(engine), ireClient(engine), natsClient(engine.nats)]);
    const stream = await openLines(`${engine.api}/events?pattern=flood`);
    await reader.invoke('invoq::subscribe', 'flood');
    await witness.invoke('invoq::subscribe', 'flood.end');
    reader.socket.pause();
    stream.response.pause();

    const SENT = 64;
    const publish = (name: string, data: string) =>
      nats.publish(`invoq.events.${name}`, JSON.stringify({ type: 'event', id: null, name, data }));
    for (let batch = 1; batch <= SENT / 8; batch++) {
      for (let n = 0; n < 8; n++) publish('flood', 'x'.repeat(1_000_000));
      publish('flood.end', '');
      await until('the batch to pass the gateway', () => witness.frames.length > batch);
    }
    reader.socket.resume();
    stream.response.resume();

    await reader.closed;
    expect(reader.frames.length).toBeLessThan(SENT);
    const accountedFor = () => stream.lines.reduce((count, { Dropped }) => count + Number(Dropped ?? 1), 0);
    await expect.poll(accountedFor).toBe(SENT);
    expect(stream.lines.length).toBeLessThan(SENT);
  });
});

it('is the only WebSocket of the API port, and says so to a plain request', async () => {
  expect(await handshakeStatus(`${engine.api}/status`)).toBe(404);
  expect((await request(engine, '/ire')).status).toBe(426);
});
