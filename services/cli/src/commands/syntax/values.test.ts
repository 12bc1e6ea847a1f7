import fc from 'fast-check';
import { expect, it } from 'vitest';
import { durationMs, wholeNumber } from './values.ts';

it.each([
  ['250ms', 250],
  ['1.1', 1100],
  [' 1.5 S ', 1500],
  ['10m', 600_000],
  ['30d', 2_592_000_000],
])('reads the time %j', (text, ms) => {
  expect(durationMs(text)).toBe(ms);
});

it.each(['', '0', '-1', '1,5', '1y', 'soon', '1h30m'])('refuses the time %j', (text) => {
  expect(() => durationMs(text)).toThrow('It must be a time such as');
});

it('reads any count of milliseconds, written either way', () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 86_400_000 }), (ms) => {
      expect([durationMs(`${ms}ms`), durationMs(`${ms / 1000}`), wholeNumber(`${ms}`)]).toEqual([ms, ms, ms]);
    }),
    { seed: 1 },
  );
});
