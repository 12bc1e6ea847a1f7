import fc from 'fast-check';
import { expect, it } from 'vitest';
import { afterRoundTrip, distance, ORIGIN } from './vivaldi.ts';

it('converges on the round trips between three sites', () => {
  const rolls = fc.sample(fc.nat(999), { seed: 1, numRuns: 1000, unbiased: true });
  const random = () => rolls.pop() / 1000;
  const links = [
    [0, 1, 0.01],
    [0, 2, 0.15],
    [1, 2, 0.145],
  ];
  const sites = [ORIGIN, ORIGIN, ORIGIN];
  for (let round = 0; round < 200; round++) {
    for (const [a, b, rtt] of links) {
      sites[a] = afterRoundTrip(sites[a], sites[b], rtt, random);
      sites[b] = afterRoundTrip(sites[b], sites[a], rtt, random);
    }
  }
  for (const [a, b, rtt] of links) expect(distance(sites[a], sites[b]) / rtt).toBeCloseTo(1, 1);
  for (const { error } of sites) expect(error).toBeLessThan(0.1);
});
