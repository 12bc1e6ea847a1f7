import { type Engine, type Flags, start } from '../support/index.ts';
import { post } from './http-client.ts';
import type { HttpWork } from './load.ts';

export const MARK = 'b7c1e0a9';
export const INPUT = `{"n":17,"text":"${MARK}"}`;

export async function startSeparately(nats: string, flags: Flags = {}) {
  const [gateway, scheduler, adapter] = await Promise.all(
    (['gateway', 'scheduler', 'worker-adapter'] as const).map((role) => start(role, { nats, ...flags })),
  );
  return { gateway, scheduler, adapter };
}

/** Calls of these functions in turn, through `/invoke`. */
export function invokeWork(engine: Engine, names: readonly string[], input = INPUT): HttpWork {
  const requests = names.map((name) => post(`/invoke/${name}`, `{"Params":${input}}`));
  return { port: Number(engine.flags['api-port']), requests, expected: MARK, shortestBody: input.length };
}
