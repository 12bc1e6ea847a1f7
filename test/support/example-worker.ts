import { expect } from 'vitest';
import { Child, cli } from './child.ts';
import { start } from './engine.ts';
import { until } from './wait.ts';

/** Runs one of `examples/nats-workers` as its comment says to, against an engine in secured mode. */
export async function checkExampleWorker(command: string, file: string): Promise<void> {
  const engine = await start('up', { token: 'example-token', area: 'lab' });
  const env = { INVOQ_NATS: engine.nats, INVOQ_URL: engine.api, INVOQ_TOKEN: 'example-token', INVOQ_AREA: 'lab' };
  const add = (data: string) => cli(['invoke', 'math.add', '-d', data], { env });
  const worker = new Child(command, [`examples/nats-workers/${file}`], { env });
  await worker.printed('Serving math.add');
  await until('the worker to be listed', async () => (await cli(['list'], { env })).stdout.includes('math.add'));

  expect(JSON.parse((await add('{"a":5,"b":3}')).stdout)).toEqual({ sum: 8 });
  expect(await add('{"a":"five"}')).toEqual({
    code: 1,
    stdout: '',
    stderr: 'invoq: a and b must be numbers (not_a_number)\n',
  });

  expect(await worker.stop()).toBe(0);
  expect((await cli(['workers', '--json'], { env })).stdout).toBe('[]\n');
}
