import { randomUUID } from 'node:crypto';
import { type ConnectionOptions, connect, headers, type Msg, type NatsConnection } from 'nats';
import { onCleanup } from './cleanup.ts';

/** A plain NATS client, which knows nothing of Invoq's code. */
export async function natsClient(url: string, options: ConnectionOptions = {}): Promise<NatsConnection> {
  const nats = await connect({ servers: url.split(','), maxReconnectAttempts: -1, reconnectTimeWait: 100, ...options });
  onCleanup(() => nats.close());
  return nats;
}

/** Calls a function on the public subject, and returns the IRE response with its raw text. */
export async function busInvoke(
  nats: NatsConnection,
  name: string,
  data: unknown[] = [],
  options: Record<string, string> = {},
  area = 'default',
) {
  const sent = headers();
  for (const [key, value] of Object.entries(options)) sent.set(key, value);
  const body = JSON.stringify({ type: 'invoke', id: 1, name, data });
  const reply = await nats.request(`invoq.${area}.invoke`, body, { headers: sent, timeout: 60_000 });
  return { ...JSON.parse(reply.string()), text: reply.string() };
}

// biome-ignore lint/suspicious/noExplicitAny: test handlers take whatever their test sends
export type Handler = (input: any, message: Msg) => unknown;

export interface WorkerOptions {
  id?: string;
  area?: string;
  concurrency?: number;
  /** Added to each function's entry, such as `{ timeout_ms: 100 }`. */
  terms?: object;
  connection?: ConnectionOptions;
}

/**
 * A NATS-native worker in the test's own process. A handler gets the first argument. What it throws is the error's
 * `data`, an `Error` as its message.
 */
export async function nativeWorker(url: string, handlers: Record<string, Handler>, options: WorkerOptions = {}) {
  const { id = `w-${randomUUID()}`, area = 'default', concurrency, terms } = options;
  const nats = await natsClient(url, options.connection);
  const seen = { calls: 0, running: 0, mostRunning: 0 };

  async function answer(message: Msg) {
    const invoke = JSON.parse(message.string());
    const respond = (name: string, data: unknown) =>
      nats.isClosed() || message.respond(JSON.stringify({ type: 'response', id: invoke.id, name, data: data ?? null }));
    seen.calls++;
    seen.mostRunning = Math.max(seen.mostRunning, ++seen.running);
    try {
      respond('success', await handlers[invoke.name]?.(invoke.data[0], message));
    } catch (error) {
      respond('error', error instanceof Error ? { message: error.message } : error);
    } finally {
      seen.running--;
    }
  }

  const emit = (name: string, data: object) =>
    nats.isClosed() || nats.publish(`invoq.${area}.workers`, JSON.stringify({ type: 'event', id: null, name, data }));
  const functions = Object.keys(handlers).map((name) => ({ id: name, ...terms }));
  const announce = () => emit('worker.announce', { id, concurrency, functions });

  nats.subscribe(`invoq.${area}.worker.${id}`, { callback: (_error, message) => void answer(message) });
  const timer = setInterval(announce, 1000).unref();
  announce();
  await nats.flush();

  async function leave() {
    clearInterval(timer);
    emit('worker.leave', { id });
    if (!nats.isClosed())
      await Promise.race([nats.flush().catch(() => {}), new Promise((resolve) => setTimeout(resolve, 200))]);
  }
  onCleanup(leave);
  return { id, nats, seen, leave, stopAnnouncing: () => clearInterval(timer) };
}
