import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { beforeAll, describe, expect, it } from 'vitest';
import { IiiSocket, iiiWorker } from '../support/iii.ts';
import { Child, deployNode, type Engine, invoke, metric, onCleanup, start, until } from '../support/index.ts';

let engine: Engine;
let adapter: Engine;
const exports: { authorization?: string; body: string }[] = [];
let isCollectorStuck = false;

beforeAll(async () => {
  const collector = createServer(async (request, response) => {
    if (isCollectorStuck) return;
    exports.push({
      authorization: request.headers.authorization,
      body: Buffer.concat(await request.toArray()).toString(),
    });
    response.end('{}');
  });
  await once(collector.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => collector.close().closeAllConnections());
  engine = await start('up');
  adapter = await start(
    'worker-adapter',
    { nats: engine.nats },
    {
      OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${(collector.address() as AddressInfo).port}`,
      OTEL_EXPORTER_OTLP_HEADERS: 'Authorization=Basic%20a+b=',
    },
  );
});

/** Runs a script in which `iii` is a connected worker of the published SDK. */
function sdkScript(url: string, script: string): Child {
  const source = `import { registerWorker, TriggerAction } from 'iii-sdk';
    import { Logger } from '@iii-dev/helpers/observability';
    const iii = registerWorker(process.env.III_URL, { workerName: 'script', otel: { metricsExportIntervalMs: 200 } });
    const call = (function_id, payload, more) => iii.trigger({ function_id, payload, ...more });
    ${script}`;
  return new Child(process.execPath, ['--input-type=module', '-e', source], { env: { III_URL: url } });
}

describe("iii's Node SDK", () => {
  it('serves the example through every restart of its adapter', async () => {
    const restarting = await start('worker-adapter', { nats: engine.nats });
    const worker = new Child(process.execPath, ['examples/iii-worker/worker.js'], {
      env: { III_URL: restarting.workers },
    });
    const double = async () => (await fetch(`${engine.http}/double/21`)).json();
    await worker.printed('Tick at');
    expect(await double()).toEqual({ sum: 42 });
    await sdkScript(engine.workers, `console.log('Got', await call('math.add', { a: 1, b: 2 }))`).printed(
      'Got { sum: 3 }',
    );

    for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
      await restarting.restart(signal);
      await expect.poll(double).toEqual({ sum: 42 });
    }
    expect(worker.stderr).not.toContain('Trigger registration failed');
  });

  it('calls uploaded code, sees errors, enqueues and publishes', async () => {
    await deployNode(engine, 'square', 'exports.handler = ({ n }) => n * n');
    const worker = sdkScript(
      engine.workers,
      `iii.registerFunction('fails', async () => { throw new Error('On purpose'); });
      iii.registerFunction('prints', async (text) => console.log('Printed', text));
      iii.registerTrigger({ type: 'subscribe', function_id: 'prints', config: { topic: 'news' } });
      const codeOf = (id) => call(id).catch((error) => error.code);
      console.log(await call('square', { n: 7 }), await codeOf('fails'), await codeOf('unknown'));
      await call('prints', 'void', { action: TriggerAction.Void() });
      await call('prints', 'job', { action: TriggerAction.Enqueue({ queue: 'default' }) });
      await call('publish', { topic: 'news', data: 'event' });`,
    );
    await worker.printed('49 invocation_failed function_not_found');
    for (const text of ['void', 'job', 'event']) await worker.printed(`Printed ${text}`);
    expect((await invoke(engine, 'fails')).text).toContain('On purpose');
  });

  it('provides a trigger type to a worker on another adapter', async () => {
    sdkScript(
      adapter.workers,
      `iii.registerTriggerType({ id: 'doorbell', description: 'Rings once' }, {
        registerTrigger: ({ function_id, config }) => call(function_id, config.door),
        unregisterTrigger: async () => {},
      });`,
    );
    const owner = sdkScript(
      engine.workers,
      `iii.registerFunction('answer', async (door) => console.log('Ring at', door));
      iii.registerTrigger({ type: 'doorbell', function_id: 'answer', config: { door: 'front' } });`,
    );
    await owner.printed('Ring at front');
    expect(owner.stderr).toBe('');
  });
});

describe('/otel', () => {
  it("takes the SDK's figures, spans and logs, and counts as no worker", async () => {
    sdkScript(adapter.workers, `iii.registerFunction('observed', async () => new Logger().warn('Running low'));`);
    const observer = await iiiWorker(engine.workers);
    const latest = async () =>
      (await observer.call('engine::workers::info', { name: 'script' })).result?.worker.latest_metrics;
    await expect
      .poll(latest)
      .toMatchObject({ memory_rss: expect.any(Number), timestamp_ms: expect.any(Number), runtime: 'node' });
    expect(await metric(adapter, 'invoq_socket_workers')).toBe(1);

    const traceId = '4bf92f3577b34da6a3ce929d0e0e4736';
    await observer.call('observed', {}, { traceparent: `00-${traceId}-00f067aa0ba902b7-01` });
    const sent = await until('the span', () => exports.find(({ body }) => body.includes('execute observed')));
    expect(sent).toEqual({ authorization: 'Basic a+b=', body: expect.stringContaining(traceId) });
    await expect
      .poll(() => adapter.logs)
      .toContainEqual(expect.objectContaining({ level: 'warn', msg: 'Running low', trace_id: traceId }));
  });

  it('drops spans that a stuck collector cannot take, and goes on serving', async () => {
    isCollectorStuck = true;
    const worker = await iiiWorker(adapter.workers, { echo: (input) => input });
    const otel = new IiiSocket(`${adapter.workers}/prefix/otel`);
    await once(otel.webSocket, 'open');
    otel.send('MTRC{"resourceMetrics":[null,{"scopeMetrics":7}]}', 'LOGSnot json', 'junk');
    for (let sent = 0; sent < 20; sent++) otel.webSocket.send(Buffer.from(`OTLP{}${' '.repeat(1_000_000)}`));
    await until('a drop', () => metric(adapter, 'invoq_socket_span_batches_dropped_total'));
    expect((await worker.call('echo', 1)).result).toBe(1);
  });
});
