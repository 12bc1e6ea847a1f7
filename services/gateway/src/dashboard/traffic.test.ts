import { type Activity, LATENCY_BUCKETS_MS } from '@invoq/protocol';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { HISTORY_SECONDS, History } from './history.ts';
import { percentileMs } from './percentile.ts';
import { rateOf, trafficOf } from './traffic.ts';

const START = 1_000_000_000;

/** Counts by the upper bound of their bucket. */
const buckets = (counts: Record<number, number>) =>
  [...LATENCY_BUCKETS_MS, Number.POSITIVE_INFINITY].map((bound) => counts[bound] ?? 0);

function activity(
  scheduler: string,
  succeeded: number,
  { qos = 'standard', area = 'edge', bound = 10 } = {},
): Activity {
  const classes = [{ qos, succeeded, failed: 1, shed: 2, latency: buckets({ [bound]: succeeded }) }];
  return {
    area,
    scheduler,
    classes,
    calls: [['__proto__', succeeded]],
    offloads: [],
    queued: 0,
    running: 0,
    jobBacklog: 0,
  };
}

describe('percentileMs', () => {
  it('interpolates within a bucket', () => {
    expect(percentileMs(buckets({ 10: 90, 100: 10 }), 0.45)).toBe(7.5);
    expect(percentileMs(buckets({ 10: 90, 100: 10 }), 0.99)).toBe(95);
  });

  it('gives the last bound for what is slower, and null for nothing', () => {
    expect(percentileMs(buckets({ [Number.POSITIVE_INFINITY]: 3 }), 0.5)).toBe(30_000);
    expect(percentileMs(buckets({}), 0.5)).toBeNull();
  });
});

describe('traffic', () => {
  it('adds up schedulers by class, and merges their latencies before taking percentiles', () => {
    const history = new History();
    history.add(activity('a', 90), START);
    history.add(activity('b', 10, { area: 'cloud', bound: 100 }), START + 500);
    history.add(activity('c', 5, { qos: 'batch' }), START + 900);
    const { classes, seconds, functionCalls } = trafficOf(history, START + 2000);

    expect(seconds.at(-1)).toBe(START / 1000);
    expect(classes.map(({ qos, succeeded, shed, p99 }) => [qos, succeeded.at(-1), shed.at(-1), p99.at(-1)])).toEqual([
      ['standard', 100, 4, 95],
      ['performance', 0, 0, null],
      ['availability', 0, 0, null],
      ['batch', 5, 2, 9.95],
    ]);
    expect(functionCalls.map(([id, calls]) => [id, calls.at(-1)])).toEqual([['__proto__', 105]]);
    expect(rateOf(history, START + 2000, 'cloud', ({ calls }) => calls[0]?.[1] ?? 0)).toBe(2);
  });

  it('shows a steady load as steady, wherever in the second its reports arrive', () => {
    const jitters = fc.array(fc.integer({ min: 0, max: 400 }), { minLength: 20, maxLength: 20 });
    const property = fc.property(fc.integer({ min: 0, max: 999 }), jitters, (phase, delays) => {
      const history = new History();
      for (const [index, delay] of delays.entries())
        history.add(activity('a', 7), START + phase + index * 1000 + delay);
      expect(trafficOf(history, START + 19_000).classes[0]?.succeeded.slice(-15)).toEqual(Array(15).fill(7));
    });
    fc.assert(property, { seed: 8 });
  });

  it('takes a silent scheduler for gone, and in the end forgets its area and its calls', () => {
    const history = new History();
    history.add(activity('a', 1), START);
    expect(history.live(START + 3000)).toHaveLength(1);
    expect([history.live(START + 4000), history.areas()]).toEqual([[], ['edge']]);

    history.add(activity('b', 1, { area: 'cloud' }), START + (HISTORY_SECONDS + 2) * 1000);
    expect(history.areas()).toEqual(['cloud']);
    expect(history.last(1, START + 2000)[0]?.classes.size).toBe(0);
  });
});
