import { LATENCY_BUCKETS_MS } from '@invoq/protocol';

/**
 * Estimates a percentile from counts per latency bucket, as Prometheus does: calls are taken to lie evenly within
 * their bucket, and those beyond the last bound on it. Null when there are no calls.
 */
export function percentileMs(counts: readonly number[], fraction: number): number | null {
  let rank = fraction * counts.reduce((sum, count) => sum + count, 0);
  for (const [bucket, count] of counts.entries()) {
    if (count > 0 && rank <= count) {
      const lower = LATENCY_BUCKETS_MS[bucket - 1] ?? 0;
      const upper = LATENCY_BUCKETS_MS[bucket] ?? lower;
      return Number((lower + ((upper - lower) * rank) / count).toPrecision(3));
    }
    rank -= count;
  }
  return null;
}
