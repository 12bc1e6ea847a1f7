import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { Line } from './line.ts';

beforeEach(() => void vi.useFakeTimers({ now: 0 }));
afterEach(() => void vi.useRealTimers());

function lineOf(...ids: number[]) {
  const skipped: number[] = [];
  const waiting: (() => void)[] = [];
  const line = new Line({ whenCaughtUp: (then) => waiting.push(then), skipped: (id) => skipped.push(id) }, Date.now);
  const deadlines = ids.map((id) => line.join(id));
  return { line, skipped, deadlines, catchUp: () => waiting.shift()?.() };
}

it('skips the late tasks behind a stuck one, and only those', () => {
  const { line, skipped, deadlines, catchUp } = lineOf(1, 2, 3);
  expect(deadlines).toEqual([undefined, 50, 50]);
  vi.advanceTimersByTime(50);
  catchUp();
  expect(skipped).toEqual([]);
  line.join(4);
  vi.advanceTimersByTime(25);
  catchUp();
  expect(skipped).toEqual([2, 3]);
  vi.advanceTimersByTime(50);
  catchUp();
  expect(skipped).toEqual([2, 3, 4]);
});

it('keeps a task that an unread answer had let begin', () => {
  const { line, skipped, catchUp } = lineOf(1, 2, 3);
  vi.advanceTimersByTime(75);
  line.leave(1);
  catchUp();
  expect(skipped).toEqual([3]);
});

it('keeps a task that became late only while the answers were being read', () => {
  const { line, skipped, catchUp } = lineOf(1, 2);
  vi.advanceTimersByTime(75);
  line.join(3);
  vi.advanceTimersByTime(500);
  catchUp();
  expect(skipped).toEqual([2]);
});

it('skips all but the first when the runtime ends', () => {
  const { line, skipped } = lineOf(1, 2, 3, 4);
  line.leave(1);
  line.close();
  expect(skipped).toEqual([3, 4]);
});

it('skips nothing once an answer may have been lost', () => {
  const { line, skipped, catchUp } = lineOf(1, 2, 3);
  line.loseTrack();
  vi.advanceTimersByTime(75);
  catchUp();
  line.close();
  expect(skipped).toEqual([]);
});
