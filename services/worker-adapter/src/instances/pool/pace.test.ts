import { expect, it } from 'vitest';
import { mayPipeline, mustRunAlone, Pace } from './pace.ts';

/** How many calls of this duration it takes for the verdict to change, up to 1000. */
function callsUntilChange(pace: Pace, durationMs: number): number {
  let calls = 1;
  while (calls < 1000 && !pace.observe(durationMs)) calls++;
  return calls;
}

it('finds a handler quick after 100 quick calls, and again 100 calls after a doubt', () => {
  const pace = new Pace();
  expect([callsUntilChange(pace, 0.1), pace.isQuick]).toEqual([100, true]);
  expect([pace.observe(undefined), pace.isQuick]).toEqual([true, false]);
  expect(callsUntilChange(pace, 0.1)).toBe(100);
});

it('keeps its verdict on a handler near the threshold, and drops it after one slow call', () => {
  const pace = new Pace();
  expect(callsUntilChange(new Pace(), 0.3)).toBe(1000);
  callsUntilChange(pace, 0.1);
  expect(callsUntilChange(pace, 0.3)).toBe(1000);
  expect([callsUntilChange(pace, 50), pace.isQuick]).toEqual([1, false]);
});

it('lines up only small, plain calls to a function that runs one at a time', () => {
  expect(mayPipeline({ maxConcurrency: 1, timeoutMs: 1000 })).toBe(true);
  expect(mayPipeline({ maxConcurrency: 2, timeoutMs: 1000 })).toBe(false);
  expect(mayPipeline({ maxConcurrency: 1, timeoutMs: 999 })).toBe(false);
  expect(mustRunAlone({}, 100)).toBe(false);
  expect(mustRunAlone({}, 100_000)).toBe(true);
  expect(mustRunAlone({ returnOutput: true }, 100)).toBe(true);
  expect(mustRunAlone({ timeoutMs: 5000 }, 100)).toBe(true);
});
