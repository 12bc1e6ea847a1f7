import { beforeAll, expect, it } from 'vitest';
import { describeContract } from '../support/contract.ts';
import { DOORS } from '../support/doors.ts';
import { deployPython, start } from '../support/index.ts';
import { KINDS } from '../support/kinds.ts';

let engine;

beforeAll(async () => {
  engine = await start('up');
  await deployPython(engine, 'increment', 'def handler(event, context):\n    return {"n": event["n"] + 1}\n');
});

for (const kind of KINDS) describeContract(kind, () => engine);

it.each(DOORS)('$door keeps every digit of a 64-bit integer, and knows no unknown function', async ({ call }) => {
  expect((await call(engine, 'increment', '{"n":18446744073709551614}')).text).toContain('18446744073709551615');
  expect((await call(engine, 'nope', '{}')).code).toBe('function_not_found');
});
