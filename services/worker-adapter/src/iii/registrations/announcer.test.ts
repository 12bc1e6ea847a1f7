import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { Announcer } from './announcer.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

it('makes one announcement of a burst, as soon as the dialect is known', () => {
  const announce = vi.fn(() => 0);
  const announcer = new Announcer(announce);
  for (let change = 0; change < 10; change++) {
    announcer.changed();
    vi.advanceTimersByTime(20);
  }
  expect([announce.mock.calls.length, announcer.isBehind]).toEqual([0, true]);
  announcer.dialectKnown();
  vi.advanceTimersByTime(2);
  expect([announce.mock.calls.length, announcer.isBehind]).toEqual([1, false]);
});

it('spaces out large announcements, even when each one lets another change through', () => {
  const announce = vi.fn(() => {
    announcer.changed();
    return 3_000_000;
  });
  const announcer: Announcer = new Announcer(announce);
  announcer.dialectKnown();
  vi.advanceTimersByTime(1000);
  expect(announce).toHaveBeenCalledTimes(4);
});
