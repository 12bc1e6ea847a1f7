import { describe, expect, it } from 'vitest';
import {
  busInvoke,
  cli,
  deployNode,
  gate,
  invoke,
  metric,
  nativeWorker,
  natsClient,
  onCleanup,
  prepare,
  request,
  start,
  startBroker,
  until,
} from '../support/index.ts';
import { holdingUrl } from '../support/instances.ts';
import { startSlowLink } from '../support/slow-link.ts';
import { startWitness } from '../support/witness.ts';

const ASYNC = { Async: true };
const resultOf = async (engine, id) => (await request(engine, `/poll/${id}?wait=30`)).json;

describe('invoq up, as it drains', () => {
  it('serves the nested calls of running calls and jobs', async () => {
    const engine = await start('up');
    const hold = await holdingUrl();
    await deployNode(engine, 'inner', 'exports.handler = () => 1');
    const source = `exports.handler = async () => {
      await fetch('${hold.url}');
      return (await fetch('${engine.api}/invoke/inner', { method: 'POST' })).status;
    }`;
    await deployNode(engine, 'outer', source);
    const call = invoke(engine, 'outer');
    const { ReqId } = (await invoke(engine, 'outer', {}, ASYNC)).json;
    await expect.poll(hold.waiting).toBe(2);

    const exited = engine.child.stop();
    await expect.poll(async () => (await request(engine, '/readyz')).status).toBe(503);
    hold.release();
    expect([(await call).result, await exited]).toEqual([200, 0]);
    await engine.spawn().ready();
    expect((await resultOf(engine, ReqId)).Result).toBe('200');
  });

  it('answers a NATS client that waits for a job which will not run', async () => {
    const engine = await start('up');
    const { nats } = await nativeWorker(engine.nats, { never: () => 1 }, { concurrency: 0 });
    const { ReqId } = (await busInvoke(nats, 'never', [], { 'Invoq-Async': 'true' })).data;
    const waiting = busInvoke(nats, 'invoq::job', [ReqId, 60_000]);
    await busInvoke(nats, 'invoq::job', [ReqId]);
    await engine.child.stop();
    expect((await waiting).data).toEqual({ state: 'queued' });
    expect(engine.child.output).not.toContain('drain-timeout-ms');
  });
});

describe('after NATS has restarted', () => {
  it('calls and jobs wait for a native worker that reconnects later than the scheduler', async () => {
    const broker = await startBroker();
    const engine = await start('up', { nats: broker.url });
    const link = await startSlowLink(broker.port, 0);
    await nativeWorker(`nats://127.0.0.1:${link.port}`, { late: () => 1 });
    await until('the worker', async () => (await invoke(engine, 'late')).result);

    link.cut();
    await broker.child.stop();
    await broker.start();
    await engine.child.printed('Reconnected to NATS');
    const call = invoke(engine, 'late');
    await expect.poll(() => metric(engine, 'invoq_queue_depth')).toBe(1);
    const { ReqId } = await until('the store', async () => (await invoke(engine, 'late', {}, ASYNC)).json);
    link.mend();
    expect([(await call).result, (await resultOf(engine, ReqId)).Result]).toEqual([1, '1']);
  });

  it('an instance that died meanwhile does not hold up its function', async () => {
    const broker = await startBroker();
    const engine = await start('up', { nats: broker.url });
    const hold = await holdingUrl();
    const source = `exports.handler = ({ doom }) => void (doom && fetch('${hold.url}').then(() => process.exit(1)))`;
    await deployNode(engine, 'mortal', source, { MaxInstances: 1 });
    await invoke(engine, 'mortal', { doom: true });

    await broker.child.stop();
    await engine.child.printed('Lost the connection');
    hold.release();
    await engine.child.printed('An instance crashed');
    await broker.start();
    await engine.child.printed('Reconnected to NATS');
    expect((await invoke(engine, 'mortal')).status).toBe(200);
  });
});

it("reaches another area's function through its restarts, and says when it cannot", async () => {
  const { url } = await startBroker();
  const startCloud = () => start('scheduler', { nats: url, area: 'cloud' });
  let cloud = await startCloud();
  const edge = await start('up', { nats: url, area: 'edge', 'offload-to': 'cloud' });
  await nativeWorker(url, { far: () => 1 }, { area: 'cloud' });
  for (const fields of [{}, ASYNC]) {
    expect((await invoke(edge, 'far')).result).toBe(1);
    const next = await startCloud();
    await cloud.child.stop('SIGKILL');
    cloud = next;
    expect((await invoke(edge, 'far', {}, fields)).status).toBe(200);
  }

  await cloud.child.stop();
  for (const fields of [{}, ASYNC]) {
    const { status, text } = await invoke(edge, 'far', {}, fields);
    expect([status, text]).toEqual([503, expect.stringContaining('in the area cloud, which cannot be reached')]);
  }
  expect((await invoke(edge, 'nowhere')).status).toBe(404);
});

describe('an accepted job', () => {
  it('runs although the consumer of its line was deleted', async () => {
    const engine = await start('up');
    const { nats } = await nativeWorker(engine.nats, { lined: () => 1 });
    await resultOf(engine, (await invoke(engine, 'lined', {}, ASYNC)).json.ReqId);
    const { consumers } = await nats.jetstreamManager();
    for await (const { stream_name, name } of consumers.list('invoq-jobs-default'))
      await consumers.delete(stream_name, name);
    expect((await resultOf(engine, (await invoke(engine, 'lined', {}, ASYNC)).json.ReqId)).Result).toBe('1');
  });

  it('times out on a native worker that lives, and gets another attempt when it has died', async () => {
    const engine = await start('up');
    const brief = { terms: { timeout_ms: 200 } };
    const stuck = () => gate().opened;
    await nativeWorker(engine.nats, { slow: stuck }, brief);
    const doomed = await nativeWorker(engine.nats, { crash: stuck }, brief);
    doomed.stopAnnouncing();
    const submit = (name) => until('the worker', async () => (await invoke(engine, name, {}, ASYNC)).json?.ReqId);
    const [crashed, slow] = [await submit('crash'), await submit('slow')];
    await until('the job to start', () => doomed.seen.running);
    await doomed.nats.close();
    expect(JSON.stringify(await resultOf(engine, slow))).toContain('exceeded timeout of 200ms');

    await nativeWorker(engine.nats, { crash: (_input, message) => message.headers.get('Invoq-Attempt') });
    // Calls that find the dead worker's subject empty spare the test its lease.
    await Promise.all([1, 2, 3].map(() => invoke(engine, 'crash')));
    expect((await resultOf(engine, crashed)).Result).toBe('"2"');
  });

  it('runs although a newer version fits no adapter', async () => {
    const engine = await start('up', { 'memory-mb': 256 });
    const witness = await startWitness();
    await deployNode(engine, 'tagged', witness.source('small'));
    await request(engine, '/tag', { Name: 'tagged', Tag: 'stable' });
    await deployNode(engine, 'tagged', witness.source('huge'), { MemoryMB: 4096 });
    const { ReqId } = (await request(engine, '/invoke/tagged?tag=stable', ASYNC)).json;
    expect((await resultOf(engine, ReqId)).Result).toContain('small');
  });

  it('keeps its failure when a full queue refuses its retry', async () => {
    const engine = await start('up', { 'max-jobs': 1 });
    await nativeWorker(engine.nats, { bad: () => Promise.reject('no') });
    const { open, opened } = gate();
    await nativeWorker(engine.nats, { held: () => opened });
    const { ReqId } = (await invoke(engine, 'bad', {}, ASYNC)).json;
    await resultOf(engine, ReqId);
    await until('a full queue', async () => (await invoke(engine, 'held', {}, ASYNC)).json);
    expect((await cli(['jobs', 'retry', ReqId, '--url', engine.api])).stderr).toContain('full');
    expect((await resultOf(engine, ReqId)).Success).toBe(false);
    open();
  });
});

it('a job that a scheduler accepts while it is still joining runs', async () => {
  const { url } = await startBroker();
  const gateway = await start('gateway', { nats: url });
  await nativeWorker(url, { early: () => 'ran' });
  // A member that answers nothing makes a newcomer wait between offering its role and being ready.
  const nats = await natsClient(url);
  nats.subscribe('invoq._member.mute');
  const heartbeat = {
    type: 'event',
    id: null,
    name: 'member.heartbeat',
    data: { id: 'mute', area: 'default', roles: [] },
  };
  const beating = setInterval(() => nats.publish('invoq.default.members', JSON.stringify(heartbeat)), 20);
  onCleanup(() => clearInterval(beating));

  (await prepare('scheduler', { nats: url })).spawn();
  const id = await until('a ReqId', async () => (await invoke(gateway, 'early', {}, { Async: true })).json?.ReqId);
  expect((await request(gateway, `/poll/${id}?wait=20`)).json?.Result).toBe('"ran"');
});

it('a job polls as queued while its area has no scheduler', async () => {
  const { url } = await startBroker();
  const [gateway, scheduler] = await Promise.all(['gateway', 'scheduler'].map((role) => start(role, { nats: url })));
  await deployNode(gateway, 'parked', 'exports.handler = () => 1');
  const { ReqId } = (await invoke(gateway, 'parked', {}, ASYNC)).json;
  await scheduler.child.stop();
  const { status, headers } = await request(gateway, `/poll/${ReqId}`);
  expect([status, headers.get('invoq-job-state')]).toEqual([404, 'queued']);
});

it('a first call that arrives after its instance has loaded is still a cold start', async () => {
  const { url, port } = await startBroker();
  const link = await startSlowLink(port, 300);
  const [gateway] = await Promise.all([
    start('gateway', { nats: url }),
    start('scheduler', { nats: url }),
    start('worker-adapter', { nats: `127.0.0.1:${link.port}` }),
  ]);
  await deployNode(gateway, 'far', 'exports.handler = () => 1');
  await request(gateway, '/prewarm', { Function: 'far', Instances: 0 });
  const { json } = await invoke(gateway, 'far', {}, { QoSClass: 2 });
  expect([json.IsWarmStart, json.InitTime > 0]).toEqual([false, true]);
});
