import { InvoqError } from '@invoq/protocol';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { parseSchedule } from './schedule.ts';

const FRIDAY = Date.parse('2030-03-29T10:00:00Z');

it.each([
  ['30 9 * * *', undefined, '2030-03-30T09:30:00Z'],
  ['15 30 9 * * *', undefined, '2030-03-30T09:30:15Z'],
  ['0 0 0 1 1 * 2033', undefined, '2033-01-01T00:00:00Z'],
  [' 0/20\t* * * * * ', undefined, '2030-03-29T10:00:20Z'],
  ['0 9 * * 0', undefined, '2030-03-31T09:00:00Z'],
  ['0 9 * * 7', undefined, '2030-03-31T09:00:00Z'],
  ['@daily', undefined, '2030-03-30T00:00:00Z'],
  ['0 9 * * SAT', 'Europe/Rome', '2030-03-30T08:00:00Z'],
  ['0 9 * * SUN', 'Europe/Rome', '2030-03-31T07:00:00Z'],
])('next fires %j in %s at %s', (expression, timezone, next) => {
  expect(parseSchedule(expression, timezone)(FRIDAY)).toBe(Date.parse(next));
});

it.each(['', '* * * *', '* * * * * * * *', '61 * * * *', '2030-01-01T00:00:00', '@reboot'])('refuses %j', (text) => {
  expect(() => parseSchedule(text, undefined)).toThrow(/^expression: /);
});

it('either refuses an expression or gives only later ticks', () => {
  const field = fc.constantFrom('*', '0', '5', '31', '*/7', '1-3', 'L', 'MON', '2,4', '?', '-1', '*/0');
  const property = fc.property(fc.array(field, { minLength: 5, maxLength: 7 }), (fields) => {
    let next: number | undefined;
    try {
      next = parseSchedule(fields.join(' '), undefined)(FRIDAY);
    } catch (error) {
      return error instanceof InvoqError;
    }
    return next === undefined || next > FRIDAY;
  });
  fc.assert(property, { seed: 1, numRuns: 3000 });
});
