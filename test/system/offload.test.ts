import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import {
  cli,
  deployNode,
  folderWith,
  freePort,
  gate,
  invoke,
  metric,
  nativeWorker,
  ROOT,
  request,
  start,
  startBroker,
  until,
} from '../support/index.ts';
import { startSlowLink } from '../support/slow-link.ts';

/** A one-slot worker that answers with its area. */
async function oneSlot(url, area, name) {
  const { open, opened } = gate();
  const worker = await nativeWorker(
    url,
    { [name]: ({ hold }) => (hold ? opened.then(() => area) : area) },
    { area, concurrency: 1 },
  );
  async function occupy(engine) {
    const call = invoke(engine, name, { hold: true }, { CanDoOffloading: false });
    await until('the held call', () => worker.seen.running);
    return () => {
      open();
      return call;
    };
  }
  return { ...worker, occupy };
}

const reaches = (engine, area) =>
  until(`${area} to answer probes`, () => metric(engine, 'invoq_peer_rtt_seconds', { area }));

describe('areas on one broker', () => {
  let url;
  let cloud;

  beforeAll(async () => {
    ({ url } = await startBroker());
    [cloud] = await Promise.all([
      start('up', { nats: url, area: 'cloud' }),
      start('scheduler', { nats: url, area: 'peer', 'offload-to': 'cloud' }),
    ]);
  });

  it.each([
    // policy, where a call runs while the edge is free, and while it is full
    ['qos', 'edge', /peer|cloud/],
    ['localonly', 'edge', /429/],
    ['edgeonly', 'edge', /peer/],
    ['edgecloud', 'edge', /cloud/],
    ['cloudonly', 'cloud', /cloud/],
  ])('--policy %s', async (policy, whenFree, whenFull) => {
    const edge = await start('up', { nats: url, area: 'edge', 'offload-to': 'peer,cloud', policy });
    const [local] = await Promise.all(['edge', 'peer', 'cloud'].map((area) => oneSlot(url, area, 'where')));
    const where = async (fields) => {
      const { status, json, result } = await invoke(edge, 'where', {}, fields);
      if (status !== 200) return String(status);
      expect([json.ExecutionArea, json.SchedAction, json.OffloadLatency > 0]).toEqual([
        result,
        result === 'edge' ? '' : 'O',
        result !== 'edge',
      ]);
      return result;
    };
    expect(await where()).toBe(whenFree);
    const release = await local.occupy(edge);
    expect(await where()).toMatch(whenFull);
    expect(await where({ CanDoOffloading: false, QoSMaxRespT: 0.05 })).toBe('429');
    await release();
  });

  it('reaches a function that only another area has, but offloads once at most', async () => {
    const edge = await start('up', { nats: url, area: 'edge', 'offload-to': 'peer', 'memory-mb': 64 });
    await oneSlot(url, 'peer', 'only-peer');
    await oneSlot(url, 'cloud', 'only-cloud');
    expect((await invoke(edge, 'only-peer')).result).toBe('peer');
    expect((await invoke(edge, 'only-peer', {}, { CanDoOffloading: false })).status).toBe(404);
    expect((await invoke(edge, 'only-cloud')).status).toBe(404);

    const { ReqId } = (await invoke(edge, 'only-peer', {}, { Async: true })).json;
    expect((await request(edge, `/poll/${ReqId}?wait=30`)).json).toMatchObject({
      Result: '"peer"',
      ExecutionArea: 'peer',
    });
  });

  it('runs uploaded code that is too large for the edge in the cloud', async () => {
    const edge = await start('up', { nats: url, area: 'edge', 'offload-to': 'cloud', 'memory-mb': 64 });
    await deployNode(edge, 'large', 'exports.handler = () => 1', { MemoryMB: 256 });
    expect((await invoke(edge, 'large')).json).toMatchObject({
      Result: '1',
      ExecutionArea: 'cloud',
      ExecutionNode: cloud.member,
    });
  });
});

it('offloads over a leaf link with 150 ms of delay, and serves alone when it is cut', async () => {
  const leafPort = await freePort();
  const link = await startSlowLink(leafPort, 150);
  const hub = await startBroker({
    jetstream: 'domain: cloud',
    config: `leafnodes { listen: "127.0.0.1:${leafPort}" }`,
  });
  const leaf = await startBroker({
    jetstream: 'domain: edge',
    config: `leafnodes { remotes: [{ url: "nats://127.0.0.1:${link.port}" }] }`,
  });
  const [cloud, edge] = await Promise.all([
    start('up', { nats: hub.url, area: 'cloud' }),
    start('up', { nats: leaf.url, area: 'edge', 'offload-to': 'cloud' }),
  ]);
  await reaches(edge, 'cloud');
  await deployNode(cloud, 'cloud-code', 'exports.handler = () => "cloud"');
  await deployNode(edge, 'edge-code', 'exports.handler = () => "edge"');
  const [local] = [await oneSlot(leaf.url, 'edge', 'where'), await oneSlot(hub.url, 'cloud', 'where')];

  const release = await local.occupy(edge);
  const { json } = await invoke(edge, 'where');
  expect(json).toMatchObject({ ExecutionArea: 'cloud', SchedAction: 'O' });
  expect(json.OffloadLatency).toBeGreaterThanOrEqual(0.145);
  await release();
  expect((await invoke(edge, 'cloud-code')).result).toBe('cloud');
  const { ReqId } = (await invoke(edge, 'cloud-code', {}, { Async: true })).json;
  expect((await request(edge, `/poll/${ReqId}?wait=30`)).json.Result).toBe('"cloud"');

  const coordinatesOf = async (engine) => (await request(engine, '/status')).json.Coordinates;
  await until('the coordinates to predict the delay', async () => {
    const [a, b] = [await coordinatesOf(edge), await coordinatesOf(cloud)];
    return Math.hypot(...a.Vec.map((value, axis) => value - b.Vec[axis])) + a.Height + b.Height > 0.1;
  });

  link.cut();
  expect((await invoke(edge, 'edge-code')).result).toBe('edge');
  expect((await invoke(edge, 'where')).result).toBe('edge');
  expect((await invoke(edge, 'cloud-code')).code).toMatch(/invocation_stopped|unavailable|function_not_found/);
  expect((await request(edge, '/readyz')).status).toBe(200);

  link.mend();
  await expect.poll(async () => (await invoke(edge, 'cloud-code')).result).toBe('cloud');
});

it('the edge-and-cloud example offloads as its README says', async () => {
  const example = join(ROOT, 'examples/edge-and-cloud');
  const leafPort = await freePort();
  const startSite = (site) => {
    const conf = readFileSync(join(example, `${site}.conf`), 'utf8').replace('7422', leafPort);
    return start('up', { config: join(example, `${site}.yaml`), 'nats-config': join(folderWith({ conf }), 'conf') });
  };
  const [cloud, edge] = [await startSite('cloud'), await startSite('edge')];
  for (const { api } of [cloud, edge])
    expect((await cli(['deploy', join(example, 'slow.cjs'), '--url', api])).code).toBe(0);
  await reaches(edge, 'cloud');
  const callThrice = async () =>
    (await Promise.all([1, 2, 3].map(() => invoke(edge, 'slow')))).map(
      ({ json, status }) => json?.ExecutionArea ?? status,
    );
  expect((await callThrice()).sort()).toEqual(['cloud', 'cloud', 'edge']);
  await cloud.child.stop();
  expect((await callThrice()).sort()).toEqual([429, 429, 'edge']);
});
