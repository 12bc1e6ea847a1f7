import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import {
  deployNode,
  gate,
  invoke,
  nativeWorker,
  natsClient,
  request,
  start,
  startBroker,
  startBrokerCluster,
  tarOf,
  until,
} from '../support/index.ts';
import { descendantsOf, stillRunning } from '../support/processes.ts';
import { startWitness } from '../support/witness.ts';

const PATIENT = { QoSClass: 2 };
const startAll = (roles, flags) => Promise.all(roles.map((role) => start(role, flags)));
const isReady = async (engine) => (await fetch(`${engine.probes}/readyz`)).status === 200;
const submit = async (gateway, name, params) => (await invoke(gateway, name, params, { Async: true })).json.ReqId;
const resultOf = (gateway, id) =>
  until('the result', async () => (await request(gateway, `/poll/${id}?wait=5`)).json, 60_000);
const create = (gateway, Name) =>
  request(gateway, '/create', {
    Name,
    Runtime: 'nodejs',
    MemoryMB: 128,
    Handler: 'a',
    TarFunctionCode: tarOf({ 'a.js': `module.exports = () => '${Name}'` }).toString('base64'),
  });

it('separate services: create on one gateway, call at once on the other, restart everything, call again', async () => {
  const broker = await startBroker();
  const services = await startAll(['gateway', 'gateway', 'scheduler', 'worker-adapter'], { nats: broker.url });
  const [one, other] = services;
  const statuses = (await Promise.all([create(one, 'hello'), create(other, 'hello')])).map(({ status }) => status);
  expect(statuses.sort()).toEqual([200, 409]);
  await create(one, 'second');
  expect((await invoke(other, 'second')).result).toBe('second');

  expect(await Promise.all(services.map(({ child }) => child.stop()))).toEqual([0, 0, 0, 0]);
  await broker.child.stop();
  await broker.start();
  await Promise.all(services.map((service) => service.spawn().ready()));
  expect((await invoke(other, 'hello')).result).toBe('hello');
});

it('a rolling restart of every service under load fails no call', { timeout: 180_000 }, async () => {
  const { url } = await startBroker();
  const roles = ['gateway', 'gateway', 'scheduler', 'scheduler', 'worker-adapter', 'worker-adapter'];
  const services = await startAll(roles, { nats: url, 'drain-delay-ms': 300 });
  const gateways = new Set(services.slice(0, 2));
  await deployNode(services[0], 'uploaded', 'exports.handler = (n) => new Promise((done) => setTimeout(done, 10, n))', {
    MaxInstances: 4,
  });
  await nativeWorker(url, { native: (n) => new Promise((done) => setTimeout(done, 10, n)) });

  let isRolling = true;
  const failures = [];
  const jobIds = [];
  const load = [['uploaded'], ['uploaded'], ['native'], ['native'], ['uploaded', true]].map(async ([name, Async]) => {
    for (let n = 0; isRolling && n < 20_000; n++) {
      const gateway = [...gateways][n % gateways.size];
      const reply = await invoke(gateway, name, { n }, { ...PATIENT, Async }).catch((error) => ({ text: error.cause }));
      if (reply.status !== 200) failures.push(reply.text);
      else if (Async) jobIds.push((await resultOf(services[1], reply.json.ReqId)).Success);
    }
  });
  for (const service of services) {
    // As a load balancer would on seeing /readyz fail. Calls that it has sent already must still succeed.
    const isGateway = gateways.delete(service);
    await service.restart();
    if (isGateway) gateways.add(service);
  }
  isRolling = false;
  await Promise.all(load);
  expect(failures).toEqual([]);
  expect(new Set(jobIds)).toEqual(new Set([true]));
});

describe.each(['SIGKILL', 'SIGSTOP'])('after %s', (signal) => {
  it('of the scheduler, another takes over its calls and jobs', async () => {
    const { url } = await startBroker();
    const [gateway, victim] = await startAll(['gateway', 'scheduler', 'worker-adapter'], { nats: url });
    const witness = await startWitness();
    await deployNode(gateway, 'once', witness.source(), { MaxConcurrency: 8 });
    await deployNode(gateway, 'safe', witness.source(), { MaxConcurrency: 8, Idempotent: true });
    const [once, safe] = ['once', 'safe'].map((name) => invoke(gateway, name, { hold: name }, PATIENT));
    const id = await submit(gateway, 'once', { hold: 'job' });
    await witness.holding(3);
    await start('scheduler', { nats: url });

    victim.child.signal(signal);
    witness.releaseAll();
    expect([(await once).code, (await safe).status, (await resultOf(gateway, id)).Success]).toEqual([
      'invocation_stopped',
      200,
      true,
    ]);
    expect(witness.visits.filter(({ input }) => input.hold === 'once')).toHaveLength(1);
    await expect.poll(async () => (await invoke(gateway, 'once', {}, PATIENT)).status).toBe(200);
  });

  it('of an adapter, another takes over', async () => {
    const { url } = await startBroker();
    const [gateway, , victim] = await startAll(['gateway', 'scheduler', 'worker-adapter'], { nats: url });
    const witness = await startWitness();
    await deployNode(gateway, 'once', witness.source());
    await deployNode(gateway, 'safe', witness.source(), { Idempotent: true });
    const [once, safe] = ['once', 'safe'].map((name) => invoke(gateway, name, { hold: name }, PATIENT));
    const id = await submit(gateway, 'once', { hold: 'job' });
    await witness.holding(3);
    const family = descendantsOf(victim.child.pid);
    await start('worker-adapter', { nats: url });

    victim.child.signal(signal);
    witness.releaseAll();
    expect([(await once).code, (await safe).status, (await resultOf(gateway, id)).Success]).toEqual([
      'invocation_stopped',
      200,
      true,
    ]);
    expect(witness.visits.filter(({ requestId }) => requestId === id).map(({ attempt }) => attempt)).toEqual([1, 2]);
    victim.child.signal('SIGKILL');
    await expect.poll(() => stillRunning(family)).toEqual([]);
  });
});

it('a native worker that falls silent is lost after its lease', async () => {
  const engine = await start('up');
  const silent = await nativeWorker(engine.nats, { held: () => gate().opened });
  const call = invoke(engine, 'held');
  await until('the call to start', () => silent.seen.running);
  silent.stopAnnouncing();
  expect((await call).code).toBe('invocation_stopped');
  expect((await invoke(engine, 'held')).status).toBe(404);
});

it('a function that spins the CPU does not make its adapter look dead', async () => {
  const { url } = await startBroker();
  const [gateway] = await startAll(['gateway', 'scheduler', 'worker-adapter'], { nats: url });
  await deployNode(
    gateway,
    'spin',
    'exports.handler = () => { for (const end = Date.now() + 5500; Date.now() < end; ); return 1; }',
  );
  expect((await invoke(gateway, 'spin')).result).toBe(1);
});

describe('NATS', () => {
  it('restarts: readiness tells the truth, views converge and consumers do not pile up', async () => {
    const broker = await startBroker();
    const [active, paused, ...others] = await startAll(['gateway', 'gateway', 'scheduler', 'worker-adapter'], {
      nats: broker.url,
    });
    const all = [active, paused, ...others];
    await create(active, 'deleted');
    await expect.poll(async () => (await request(paused, '/functions')).json).toEqual(['deleted']);

    await broker.child.stop('SIGKILL');
    await expect.poll(() => Promise.all(all.map(isReady))).toEqual([false, false, false, false]);
    expect([(await invoke(active, 'deleted')).status, (await create(active, 'added')).status]).toEqual([503, 503]);
    paused.child.signal('SIGSTOP');
    await broker.start();
    await expect.poll(async () => (await create(active, 'added')).status).toBe(200);
    await request(active, '/delete', { Name: 'deleted' });
    paused.child.signal('SIGCONT');
    await expect.poll(async () => (await request(paused, '/functions')).json).toEqual(['added']);
    await expect.poll(async () => (await invoke(paused, 'added')).result).toBe('added');

    const manager = await (await natsClient(broker.url)).jetstreamManager();
    await expect
      .poll(async () => (await manager.streams.info('KV_invoq-functions')).state.consumer_count)
      .toBe(all.length);
  });

  it('comes back with an empty store, and the views follow', async () => {
    const broker = await startBroker();
    const engine = await start('up', { nats: broker.url });
    for (const name of ['a', 'b']) await create(engine, name);
    await broker.child.stop();
    rmSync(broker.storeDir, { recursive: true });
    await broker.start();
    await expect.poll(async () => (await request(engine, '/functions')).json).toEqual([]);
    await create(engine, 'b');
    expect((await resultOf(engine, await submit(engine, 'b'))).Result).toBe('"b"');
  });

  it('loses its leader and no job, then its quorum and no synchronous call', { timeout: 180_000 }, async () => {
    const brokers = await startBrokerCluster();
    const url = brokers.map((broker) => broker.url).join();
    const engine = await start('up', { nats: url, replicas: 3 });
    const { open, opened } = gate();
    await nativeWorker(url, { held: (input) => opened.then(() => input) }, { concurrency: 2 });
    await until('the upload', () => deployNode(engine, 'uploaded', 'exports.handler = () => 1').then(() => true));
    await until('a warm instance', async () => (await invoke(engine, 'uploaded')).result);
    const ids = [];
    for (let n = 0; n < 20; n++) ids.push(await until('a job to be accepted', () => submit(engine, 'held', { n })));

    const manager = await (await natsClient(url)).jetstreamManager();
    const { leader } = (await manager.streams.info('invoq-jobs-default')).cluster;
    const [first] = brokers.splice(Number(leader.slice(1)), 1);
    await first.child.stop('SIGKILL');
    open();
    for (const [n, id] of ids.entries()) expect((await resultOf(engine, id)).Result).toBe(`{"n":${n}}`);

    await brokers[0].child.stop('SIGKILL');
    await expect
      .poll(async () => [(await invoke(engine, 'held')).status, (await invoke(engine, 'uploaded')).status])
      .toEqual([200, 200]);
    const writes = await Promise.all([create(engine, 'new'), invoke(engine, 'held', {}, { Async: true })]);
    expect(writes.map(({ status }) => status)).toEqual([503, 503]);
    expect([
      (await invoke(engine, 'held')).status,
      (await invoke(engine, 'nope')).status,
      await isReady(engine),
    ]).toEqual([200, 404, true]);
  });

  it('has a full store: writes get 503 and calls go on', async () => {
    const broker = await startBroker({ jetstream: 'max_file_store: 1MB' });
    const engine = await start('up', { nats: broker.url });
    await create(engine, 'kept');
    await invoke(engine, 'kept');
    const { opened } = gate();
    await nativeWorker(broker.url, { held: () => opened }, { concurrency: 1 });
    await until(
      'the store to fill',
      async () => (await invoke(engine, 'held', { text: 'x'.repeat(100_000) }, { Async: true })).status === 503,
    );
    await expect(deployNode(engine, 'large', `// ${randomBytes(200_000).toString('hex')}`)).rejects.toThrow('503');
    expect((await invoke(engine, 'kept')).result).toBe('kept');
  });
});
