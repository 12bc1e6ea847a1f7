import { setTimeout as delay } from 'node:timers/promises';

const MAX_QUEUED_BYTES = 8 * 1024 * 1024;
const MAX_QUEUED_BATCHES = 2048;
const MAX_REQUESTS = 4;
const REQUEST_TIMEOUT_MS = 5000;
const FLUSH_WAIT_MS = 1000;

/** The standard `OTEL_EXPORTER_OTLP_HEADERS` variables: `name=value` pairs, percent-encoded, with commas between. */
export function collectorHeaders(env: NodeJS.ProcessEnv): Record<string, string> {
  const pairs = [env.OTEL_EXPORTER_OTLP_HEADERS, env.OTEL_EXPORTER_OTLP_TRACES_HEADERS].flatMap((list = '') =>
    list.split(',').flatMap((pair) => [...new URLSearchParams(pair.replace(/[+&]/g, encodeURIComponent))]),
  );
  const headers = pairs.map(([name, value]) => [name.trim().toLowerCase(), value.trim()]).filter(([, value]) => value);
  return { ...Object.fromEntries(headers), 'content-type': 'application/json' };
}

/** Posts workers' spans to the collector as they came. What a slow or dead collector cannot take is dropped. */
export class SpanForwarder {
  readonly #url: string;
  readonly #headers: Record<string, string>;
  readonly #onDrop: () => void;
  readonly #queue: Buffer[] = [];
  readonly #senders = new Set<Promise<void>>();
  #queuedBytes = 0;

  constructor(url: string, headers: Record<string, string>, onDrop: () => void) {
    this.#url = url;
    this.#headers = headers;
    this.#onDrop = onDrop;
  }

  forward(batch: Buffer): void {
    const isFull = this.#queuedBytes + batch.length > MAX_QUEUED_BYTES || this.#queue.length >= MAX_QUEUED_BATCHES;
    if (isFull) return this.#onDrop();
    // A copy, since the frame may be a view of a much larger read.
    this.#queue.push(Buffer.from(batch));
    this.#queuedBytes += batch.length;
    if (this.#senders.size >= MAX_REQUESTS) return;
    const sender = this.#sendAll().finally(() => this.#senders.delete(sender));
    this.#senders.add(sender);
  }

  async flush(): Promise<void> {
    await Promise.race([Promise.all(this.#senders), delay(FLUSH_WAIT_MS, undefined, { ref: false })]);
  }

  async #sendAll(): Promise<void> {
    for (let body = this.#queue.shift(); body; body = this.#queue.shift()) {
      this.#queuedBytes -= body.length;
      try {
        const signal = AbortSignal.timeout(REQUEST_TIMEOUT_MS);
        const response = await fetch(this.#url, { method: 'POST', headers: this.#headers, body, signal });
        await response.arrayBuffer();
        if (!response.ok) this.#onDrop();
      } catch {
        this.#onDrop();
      }
    }
  }
}
