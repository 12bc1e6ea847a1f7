import { request } from './api.ts';
import type { Engine } from './engine.ts';
import { type Handler, nativeWorker, type WorkerOptions } from './nats.ts';
import { until } from './wait.ts';

/** Starts a NATS-native worker, and waits until the engine's gateway lists it. */
export async function offer(engine: Engine, handlers: Record<string, Handler>, options: WorkerOptions = {}) {
  const token = engine.flags.token as string | undefined;
  const worker = await nativeWorker(engine.nats, handlers, { connection: { token }, ...options });
  await until('the worker to be listed', async () => (await request(engine, '/workers')).text.includes(worker.id));
  return worker;
}
