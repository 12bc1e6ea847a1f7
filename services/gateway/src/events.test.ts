import { expect, it } from 'vitest';
import { subjectMatches } from './events.ts';

it.each([
  ['a.b', 'a.b', true],
  ['a.b', 'a.b.c', false],
  ['a.*', 'a.b', true],
  ['a.*', 'a', false],
  ['a.*', 'a.b.c', false],
  ['*.b', 'a.c', false],
  ['a.>', 'a.b.c', true],
  ['a.>', 'a', false],
])('matches %s against %s as NATS does', (pattern, subject, matches) => {
  expect(subjectMatches(pattern, subject)).toBe(matches);
});
