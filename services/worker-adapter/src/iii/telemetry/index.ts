import type { Principal } from '@invoq/access';
import type { Platform } from '@invoq/platform';
import { parseJson } from '@invoq/protocol';
import { tracesEndpoint } from '@invoq/telemetry';
import { metricsReported, notifySession } from '../port.ts';
import { logLinesOf, workerMetricsOf } from './otlp.ts';
import { collectorHeaders, SpanForwarder } from './span-forwarder.ts';

const OPEN_BRACE = 0x7b;
const TAG_BYTES = 4;
/** An SDK goes on reporting under the ids of its earlier connections, so the last ones are those that matter. */
const MAX_WORKERS_PER_FRAME = 16;
const MAX_LOG_LINES_PER_SECOND = 1000;
const MAX_LOG_LINE_LENGTH = 8192;

/** What the SDKs send on `/otel`: a four-letter tag, then OTLP JSON. */
export class Telemetry {
  readonly #platform: Platform;
  readonly #spans: SpanForwarder | undefined;
  #logged = { second: 0, lines: 0 };

  constructor(platform: Platform, env: NodeJS.ProcessEnv) {
    this.#platform = platform;
    const url = tracesEndpoint(env);
    const dropped = platform.metrics.counter(
      'socket_span_batches_dropped_total',
      "Workers' spans that were not sent on",
    );
    this.#spans = url === undefined ? undefined : new SpanForwarder(url, collectorHeaders(env), () => dropped.inc());
  }

  /** Returns false when the frame is not telemetry. */
  receive(frame: Buffer, sender: Principal): boolean {
    if (frame[0] === OPEN_BRACE) return false;
    const tag = frame.toString('latin1', 0, TAG_BYTES);
    const body = frame.subarray(TAG_BYTES);
    if (tag === 'OTLP') this.#spans?.forward(body);
    else if (tag === 'MTRC') this.#onMetrics(parse(body), sender);
    else if (tag === 'LOGS') this.#onLogs(parse(body));
    else return false;
    return true;
  }

  async flush(): Promise<void> {
    await this.#spans?.flush();
  }

  /** Behind a load balancer, a worker's two sockets may reach different adapters. */
  #onMetrics(message: unknown, { prefix }: Principal): void {
    for (const [workerId, metrics] of [...workerMetricsOf(message, Date.now())].slice(-MAX_WORKERS_PER_FRAME)) {
      void notifySession(this.#platform, metricsReported, { workerId, metrics, prefix });
    }
  }

  #onLogs(message: unknown): void {
    const { log } = this.#platform;
    const second = Math.floor(performance.now() / 1000);
    if (second !== this.#logged.second) this.#logged = { second, lines: 0 };
    for (const { level, message: text, ...fields } of logLinesOf(message)) {
      if (!log.isLevelEnabled(level)) continue;
      const lines = ++this.#logged.lines;
      if (lines <= MAX_LOG_LINES_PER_SECOND) {
        log[level]({ source: 'worker', ...fields }, text.slice(0, MAX_LOG_LINE_LENGTH));
      } else if (lines === MAX_LOG_LINES_PER_SECOND + 1) {
        log.warn(`Dropping workers' log records beyond the limit of ${MAX_LOG_LINES_PER_SECOND} a second`);
      }
    }
  }
}

function parse(body: Buffer): unknown {
  const json = parseJson(body.toString());
  return json.ok ? json.value : undefined;
}
