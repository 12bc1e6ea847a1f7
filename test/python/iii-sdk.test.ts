import { join } from 'node:path';
import { expect, it } from 'vitest';
import { iiiWorker } from '../support/iii.ts';
import { Child, invoke, ROOT, start, until } from '../support/index.ts';

const python = (args: string[], env: NodeJS.ProcessEnv) => new Child(join(ROOT, '.venv/bin/python'), args, { env });

it("runs iii's Python SDK beside its Node SDK on two adapters, and through a restart", async () => {
  const engine = await start('up');
  const adapter = await start('worker-adapter', { nats: engine.nats });
  new Child(process.execPath, ['examples/iii-worker/worker.js'], { env: { III_URL: engine.workers } });
  const worker = python(['examples/iii-worker/worker.py'], { III_URL: adapter.workers });
  const total = async () => {
    const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"numbers":[1,2,3]}' };
    return (await fetch(`${engine.http}/total`, init)).json();
  };
  await worker.printed('Tick at');
  await expect.poll(total).toEqual({ total: 6 });
  expect((await invoke(engine, 'math.total', {})).text).toContain('numbers');

  const script = `import { registerWorker } from 'iii-sdk';
    const iii = registerWorker(process.env.III_URL);
    console.log('Got', await iii.trigger({ function_id: 'math.total', payload: { numbers: [4, 5] } }));`;
  const caller = new Child(process.execPath, ['--input-type=module', '-e', script], {
    env: { III_URL: engine.workers },
  });
  await caller.printed('Got { total: 9 }');

  for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
    await adapter.restart(signal);
    await expect.poll(total).toEqual({ total: 6 });
  }
});

it('tells the Python SDK that its namespace is not supported', async () => {
  const engine = await start('up');
  const worker = python(['examples/iii-worker/worker.py'], { III_URL: engine.workers, III_NAMESPACE: 'staging' });
  await worker.printed('NAMESPACE_NOT_SUPPORTED');
  const observer = await iiiWorker(engine.workers);
  await until('the log line', () => engine.child.output.includes("'staging' is not supported"));
  expect((await observer.call('engine::functions::list')).result).toEqual({ functions: [] });
});
