import { LATENCY_BUCKETS_MS } from '@invoq/protocol';

/** The index of a duration's bucket in {@link LATENCY_BUCKETS_MS}, or one past the last. */
export function bucketOf(ms: number): number {
  let bucket = 0;
  while (bucket < LATENCY_BUCKETS_MS.length && ms > (LATENCY_BUCKETS_MS[bucket] as number)) bucket++;
  return bucket;
}

/** One series of a histogram. It is held by whoever observes, because prom-client hashes the labels each time. */
export class Durations {
  readonly #counts = new Float64Array(LATENCY_BUCKETS_MS.length + 1);
  #sumMs = 0;

  observe(ms: number): void {
    (this.#counts[bucketOf(ms)] as number)++;
    this.#sumMs += ms;
  }

  /** In seconds, as prom-client renders a histogram. */
  samples(name: string, labels: object): object[] {
    let count = 0;
    const buckets = Array.from(this.#counts, (inBucket, index) => {
      const limitMs = LATENCY_BUCKETS_MS[index];
      count += inBucket;
      return {
        metricName: `${name}_bucket`,
        labels: { le: limitMs === undefined ? '+Inf' : limitMs / 1000, ...labels },
        value: count,
      };
    });
    return [
      ...buckets,
      { metricName: `${name}_sum`, labels, value: this.#sumMs / 1000 },
      { metricName: `${name}_count`, labels, value: count },
    ];
  }
}
