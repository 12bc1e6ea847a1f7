import { LATENCY_BUCKETS_MS } from '@invoq/protocol';
import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';

const BUCKETS_SECONDS = LATENCY_BUCKETS_MS.map((ms) => ms / 1000);

/** Series outlive their function, and workers may register new names for ever. */
const MAX_FUNCTIONS_LABELLED = 2000;

/** A process's Prometheus metrics. Every name gets the prefix `invoq_`. */
export class Metrics {
  readonly #registry = new Registry();
  readonly #labelled = new Set<string>();
  readonly contentType: string = this.#registry.contentType;

  constructor() {
    collectDefaultMetrics({ register: this.#registry, eventLoopMonitoringPrecision: 50 });
  }

  /** The `function` label for a counter or histogram. Functions beyond the limit share one. */
  functionLabel(functionId: string): string {
    if (this.#labelled.has(functionId)) return functionId;
    if (this.#labelled.size >= MAX_FUNCTIONS_LABELLED) return '(other)';
    this.#labelled.add(functionId);
    return functionId;
  }

  counter<Label extends string>(name: string, help: string, labelNames: readonly Label[] = []): Counter<Label> {
    return new Counter({ name: `invoq_${name}`, help, labelNames, registers: [this.#registry] });
  }

  /** A histogram of durations, observed in seconds. */
  histogram<Label extends string>(name: string, help: string, labelNames: readonly Label[] = []): Histogram<Label> {
    const registers = [this.#registry];
    return new Histogram({ name: `invoq_${name}`, help, labelNames, buckets: BUCKETS_SECONDS, registers });
  }

  /** A gauge that is read from live state at each scrape, so it cannot drift. */
  gauge<Label extends string>(
    name: string,
    help: string,
    labelNames: readonly Label[],
    read: () => Iterable<readonly [labels: Partial<Record<Label, string>>, value: number]>,
  ): void {
    new Gauge({
      name: `invoq_${name}`,
      help,
      labelNames,
      registers: [this.#registry],
      collect() {
        this.reset();
        for (const [labels, value] of read()) this.inc(labels, value);
      },
    });
  }

  render(): Promise<string> {
    return this.#registry.metrics();
  }
}
