import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { WebSocket } from 'ws';
import { type Collector, serveHttp, startCollector } from '../support/collector.ts';
import { iiiWorker } from '../support/iii.ts';
import {
  busInvoke,
  Child,
  deployNode,
  deployPython,
  type Engine,
  folderWith,
  freePort,
  gate,
  invoke,
  nativeWorker,
  natsClient,
  onCleanup,
  prepare,
  request,
  start,
  startBroker,
  until,
} from '../support/index.ts';

const BAGGAGE = 'tenant=caf%C3%A9,plan=pro;since=2020';
const CONTEXT = 'exports.handler = (_, { traceparent, baggage, requestId }) => ({ traceparent, baggage, requestId })';

/** A caller's span. */
function newTrace(flags = '01') {
  const [traceId, spanId] = [randomBytes(16).toString('hex'), randomBytes(8).toString('hex')];
  return { traceId, spanId, headers: { traceparent: `00-${traceId}-${spanId}-${flags}`, baggage: BAGGAGE } };
}
type Trace = ReturnType<typeof newTrace>;

const under = (parent: string, ...children: string[]) => [parent, ...children.map((child) => `${parent} > ${child}`)];
const WARM = ['execute', 'queue'];
const COLD = [...under('execute', 'cold start'), 'queue'];

const resultOf = async (engine: Engine, reqId: string) =>
  JSON.parse((await request(engine, `/poll/${reqId}?wait=30`)).json.Result);

describe('with a collector', () => {
  let collector: Collector;
  let gateway: Engine;
  let adapter: Engine;
  let scheduler: Engine;
  let cloud: Engine;

  beforeAll(async () => {
    collector = await startCollector();
    const flags = { nats: (await startBroker()).url, 'log-level': 'debug' };
    const env = { ...collector.env, OTEL_EXPORTER_OTLP_HEADERS: 'x-key=a%20b' };
    [gateway, scheduler, adapter, cloud] = await Promise.all([
      start('gateway', flags, env),
      start('scheduler', { ...flags, 'offload-to': 'cloud', 'job-backoff-ms': 1 }, env),
      start('worker-adapter', { ...flags, 'memory-mb': 1024 }, env),
      start('up', { ...flags, area: 'cloud', 'memory-mb': 4096 }, env),
    ]);
    await until('the gateway to be ready', async () => (await request(gateway, '/readyz')).status === 200);
  });

  const expectTree = ({ traceId, spanId }: Trace, paths: string[]) =>
    expect.poll(() => collector.pathsUnder(spanId, traceId)).toEqual(paths.toSorted());
  const spanOf = ({ traceId }: Trace, name: string) =>
    collector.spans.find((span) => span.traceId === traceId && span.name === name);

  it('follows a call through three services, and hands the handler the last span with the baggage', async () => {
    await deployNode(gateway, 'context', CONTEXT);
    const [cold, warm] = [newTrace(), newTrace()];
    const { result } = await invoke(gateway, 'context', {}, {}, cold);
    await invoke(gateway, 'context', {}, {}, warm);

    await expectTree(cold, under('invoke context', ...COLD));
    await expectTree(warm, under('invoke context', ...WARM));
    expect(
      ['invoke context', 'execute', 'cold start'].map((name) => spanOf(cold, name)?.resource['service.name']),
    ).toEqual(['invoq-gateway', 'invoq-scheduler', 'invoq-worker-adapter']);
    expect(result).toEqual({
      traceparent: `00-${cold.traceId}-${spanOf(cold, 'execute')?.spanId}-01`,
      baggage: BAGGAGE,
      requestId: spanOf(cold, 'invoke context')?.attributes['faas.invocation_id'],
    });
    const line = { msg: 'call', function: 'context', trace_id: cold.traceId, invocation_id: result.requestId };
    await expect.poll(() => gateway.logs).toContainEqual(expect.objectContaining(line));
  });

  it('starts a trace for a caller that has none', async () => {
    await deployPython(gateway, 'snake', 'def handler(event, context):\n    return context.traceparent');
    const traceId = (await invoke(gateway, 'snake')).result.slice(3, 35);
    await expect.poll(() => collector.pathsUnder(undefined, traceId)).toEqual(under('invoke snake', ...COLD));
  });

  it('continues a trace through every other door', async () => {
    const worker = await iiiWorker(adapter.workers, { door: () => ({}) });
    await worker.bind('http', 'door', { api_path: '/hook', http_method: 'GET' });
    const socket = new WebSocket(`${gateway.api.replace('http', 'ws')}/ire`);
    onCleanup(() => socket.terminate());
    await once(socket, 'open');
    const nats = await natsClient(gateway.nats);
    const doors: Record<string, (headers: Trace['headers']) => unknown> = {
      call: (headers) => request(gateway, '/call/door', {}, { headers }),
      http: (headers) => request({ api: gateway.http }, '/door', undefined, { headers }),
      'http-trigger': (headers) => request({ api: gateway.http }, '/hook', undefined, { headers }),
      iii: (headers) => worker.call('door', {}, headers),
      ire: (headers) =>
        socket.send(JSON.stringify({ type: 'invoke', id: 1, name: 'invoq::invoke', data: ['door', {}, headers] })),
      nats: (headers) => busInvoke(nats, 'door', [{}], headers),
    };
    for (const [door, call] of Object.entries(doors)) {
      const trace = newTrace();
      await call(trace.headers);
      await expectTree(trace, under(`${door} door`, ...WARM));
    }
  });

  it('makes the queue span last as long as the call waited', async () => {
    const held = gate();
    const worker = await nativeWorker(gateway.nats, { narrow: () => held.opened }, { concurrency: 1 });
    await until('the worker to join', async () => (await request(gateway, '/functions/narrow')).status === 200);
    const first = invoke(gateway, 'narrow');
    await until('the slot to be taken', () => worker.seen.running === 1);
    const trace = newTrace();
    const second = invoke(gateway, 'narrow', {}, { QoSClass: 2 }, trace);
    await until('the call to wait', async () => (await request(gateway, '/status')).json.Queued === 1);
    held.open();
    const [, { json }] = await Promise.all([first, second]);

    await expectTree(trace, under('invoke narrow', ...WARM));
    const { startTimeUnixNano = '', endTimeUnixNano = '', attributes } = spanOf(trace, 'queue') ?? {};
    const seconds = Number(BigInt(endTimeUnixNano) - BigInt(startTimeUnixNano)) / 1e9;
    expect(seconds).toBeGreaterThanOrEqual(json.QueueingTime - 1e-5);
    expect(attributes).toMatchObject({ 'invoq.class': 'availability' });
  });

  it('follows an offloaded call into the other area', async () => {
    await deployNode(gateway, 'large', CONTEXT, { MemoryMB: 2048 });
    const { trace, result } = await until('an offload', async () => {
      const trace = newTrace();
      const { json, result } = await invoke(gateway, 'large', {}, {}, trace);
      return json?.SchedAction === 'O' ? { trace, result } : undefined;
    });
    await expectTree(trace, under('invoke large', ...under('offload', ...COLD)));
    expect(spanOf(trace, 'execute')).toMatchObject({
      attributes: { 'invoq.area': 'cloud' },
      resource: { 'process.pid': cloud.child.pid },
    });
    expect(result.baggage).toBe(BAGGAGE);
  });

  it('keeps each attempt of a job in the trace that stored it, and marks the one that failed', async () => {
    const source = `exports.handler = (_, { attempt, baggage }) => { if (attempt === 1) throw new Error('not yet'); return baggage }`;
    await deployNode(gateway, 'later', source, { Retries: 1 });
    const trace = newTrace();
    const { ReqId } = (await invoke(gateway, 'later', {}, { Async: true }, trace)).json;
    expect(await resultOf(gateway, ReqId)).toBe(BAGGAGE);

    await expectTree(
      trace,
      under('invoke later', ...under('enqueue', ...under('job later', ...COLD), ...under('job later', ...WARM))),
    );
    expect(spanOf(trace, 'job later')).toMatchObject({
      status: { code: 2, message: expect.stringContaining('not yet') },
      attributes: { 'error.type': 'execution_error', 'faas.invocation_id': ReqId, 'invoq.attempt': 1 },
    });
    const line = { msg: 'job', trace_id: trace.traceId, invocation_id: ReqId, attempt: 2 };
    await expect.poll(() => scheduler.logs).toContainEqual(expect.objectContaining(line));
  });

  it('nests the call that a function makes', async () => {
    const source = `exports.handler = async ({ url }, { traceparent, baggage }) =>
      (await fetch(url, { method: 'POST', headers: { traceparent, baggage } })).json()`;
    await Promise.all([deployNode(gateway, 'outer', source), deployNode(gateway, 'inner', CONTEXT)]);
    const trace = newTrace();
    const { result } = await invoke(gateway, 'outer', { url: `${gateway.api}/invoke/inner` }, {}, trace);

    const nested = under('invoke inner', ...COLD);
    await expectTree(trace, under('invoke outer', 'queue', ...under('execute', 'cold start', ...nested)));
    expect(JSON.parse(result.Result).baggage).toBe(BAGGAGE);
  });

  it('carries a trace across an event', async () => {
    let baggage: unknown;
    const worker = await iiiWorker(adapter.workers, {
      listener: (_input, frame) => {
        baggage = frame.baggage;
      },
    });
    await worker.bind('subscribe', 'listener', { topic: 'traced' });
    const trace = newTrace();
    await worker.call('publish', { topic: 'traced', data: 1 }, trace.headers);
    await expectTree(trace, under('iii publish', ...under('subscribe listener', ...WARM)));
    expect(baggage).toBe(BAGGAGE);
  });

  it("forwards the spans of a worker on iii's SDK, which fit into the trace", async () => {
    const source = `
      import { registerWorker } from 'iii-sdk';
      const iii = registerWorker(${JSON.stringify(adapter.workers)});
      iii.registerFunction('sdk::leaf', async () => 1);
      iii.registerFunction('sdk::root', () => iii.trigger({ function_id: 'sdk::leaf', payload: {} }));`;
    new Child(process.execPath, ['--input-type=module', '--eval', source]);
    await until('the worker to join', async () => (await request(gateway, '/functions')).text.includes('sdk::root'));
    const trace = newTrace();
    expect((await invoke(gateway, 'sdk::root', {}, {}, trace)).result).toBe(1);

    await expect
      .poll(() => collector.pathsUnder(trace.spanId, trace.traceId))
      .toContain('invoke sdk::root > execute > execute sdk::root > iii sdk::leaf > execute > execute sdk::leaf');
    expect(new Set(collector.requests.map(({ path, headers }) => `${path} ${headers['x-key']}`))).toEqual(
      new Set(['/v1/traces a b']),
    );
  });

  it('records nothing of a trace that its caller did not sample, and still passes it on', async () => {
    await deployNode(gateway, 'quiet', CONTEXT);
    const [unsampled, sampled] = [newTrace('00'), newTrace()];
    const { result } = await invoke(gateway, 'quiet', {}, {}, unsampled);
    await invoke(gateway, 'quiet', {}, {}, sampled);
    await expectTree(sampled, under('invoke quiet', ...WARM));
    expect(collector.spans.filter(({ traceId }) => traceId === unsampled.traceId)).toEqual([]);
    expect(result.traceparent).toMatch(new RegExp(`^00-${unsampled.traceId}-[\\da-f]{16}-00$`));
  });
});

describe('one process', () => {
  /** Makes the process say at its exit how many OpenTelemetry modules it has loaded. */
  function countingModules(): NodeJS.ProcessEnv {
    const script = `process.on('exit', () => console.error('loaded', Object.keys(require.cache).filter((path) => path.includes('@opentelemetry/sdk')).length, 'SDK modules'))`;
    return { NODE_OPTIONS: `--require ${join(folderWith({ 'count.cjs': script }), 'count.cjs')}` };
  }

  it('passes context on without a collector, and does not load the SDK', async () => {
    const engine = await start('up', {}, countingModules());
    await deployNode(engine, 'context', CONTEXT);
    const trace = newTrace();
    expect((await invoke(engine, 'context', {}, {}, trace)).result).toMatchObject(trace.headers);
    const { ReqId } = (await invoke(engine, 'context', {}, { Async: true }, trace)).json;
    expect(await resultOf(engine, ReqId)).toMatchObject(trace.headers);
    await engine.child.stop();
    expect(engine.child.stderr).toContain('loaded 0 SDK modules');
  });

  it('honours the standard variables, sends what it holds when it stops, and exports no token', async () => {
    const collector = await startCollector();
    const env = {
      ...countingModules(),
      OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: `${collector.url}/spans`,
      OTEL_RESOURCE_ATTRIBUTES: 'service.name=shop,deployment.environment=test',
      OTEL_TRACES_SAMPLER: 'parentbased_always_off',
      OTEL_BSP_SCHEDULE_DELAY: '600000',
    };
    const engine = await start('up', { token: 'admin-secret' }, env);
    await invoke(engine, 'unsampled');
    await invoke(engine, 'sampled', {}, {}, newTrace());
    await engine.child.stop();

    expect(collector.spans).toMatchObject([
      { name: 'invoke sampled', resource: { 'service.name': 'shop', 'deployment.environment': 'test' } },
    ]);
    expect(collector.requests.map(({ path }) => path)).toEqual(['/spans']);
    expect(String(collector.requests[0]?.body)).not.toContain('admin-secret');
    expect(engine.child.stderr).toMatch(/loaded [1-9]\d* SDK modules/);
  });

  it('sends protobuf when asked to', async () => {
    const collector = await startCollector();
    const env = { ...collector.env, OTEL_EXPORTER_OTLP_PROTOCOL: 'http/protobuf', OTEL_SERVICE_NAME: 'till' };
    await invoke(await start('up', {}, env), 'anything');
    const { headers, body } = await until('an export', () => collector.requests[0]);
    expect(headers['content-type']).toBe('application/x-protobuf');
    expect(String(body)).toMatch(/till.*invoke anything/s);
  });

  it('names the variable when the endpoint is no URL', async () => {
    const { child } = (
      await prepare('scheduler', { nats: (await startBroker()).url }, { OTEL_EXPORTER_OTLP_ENDPOINT: 'collector:4318' })
    ).spawn();
    expect(await child.exited).toBe(1);
    expect(child.stderr).toContain('OTEL_EXPORTER_OTLP_ENDPOINT: must be a URL');
  });

  it('answers every call, and stops, while the collector never answers', async () => {
    let exports = 0;
    // With these timeouts, anything that waited for the collector would outlast the test.
    const env = {
      OTEL_EXPORTER_OTLP_ENDPOINT: await serveHttp(() => exports++),
      OTEL_BSP_SCHEDULE_DELAY: '1',
      OTEL_EXPORTER_OTLP_TIMEOUT: '600000',
      OTEL_BSP_EXPORT_TIMEOUT: '600000',
    };
    const engine = await start('up', {}, env);
    await iiiWorker(engine.workers, { echo: (input) => input });
    await invoke(engine, 'echo');
    await until('an export to hang', () => exports > 0);
    for (let n = 0; n < 50; n++) expect((await invoke(engine, 'echo', { n })).result).toEqual({ n });
    expect(await engine.child.stop()).toBe(0);
  });

  it('says once that spans are lost while nothing listens', async () => {
    const endpoint = `http://127.0.0.1:${await freePort()}`;
    const env = {
      OTEL_EXPORTER_OTLP_ENDPOINT: endpoint,
      OTEL_BSP_SCHEDULE_DELAY: '1',
      OTEL_EXPORTER_OTLP_TIMEOUT: '50',
    };
    const engine = await start('up', {}, env);
    await iiiWorker(engine.workers, { echo: (input) => input });
    await invoke(engine, 'echo');
    await engine.child.printed('Spans were lost');
    for (let n = 0; n < 20; n++) expect((await invoke(engine, 'echo', { n })).result).toEqual({ n });
    expect(await engine.child.stop()).toBe(0);
    expect(engine.child.output.match(/Spans were lost/g)).toHaveLength(1);
  });
});
