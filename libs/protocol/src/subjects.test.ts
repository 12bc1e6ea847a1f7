import fc from 'fast-check';
import { expect, it } from 'vitest';
import { escapeToken, subjects } from './subjects.ts';

it('turns any text into one token of its own', () => {
  const text = fc.oneof(fc.string({ unit: 'grapheme' }), fc.string({ unit: fc.constantFrom(...'. *>%\r\n\ta2E') }));
  const property = fc.property(text, (name) => {
    expect(escapeToken(name)).toMatch(/^[^\s.*>]+$/);
    expect(name === '' ? '' : decodeURIComponent(escapeToken(name))).toBe(name);
  });
  fc.assert(property, { seed: 13, numRuns: 500 });
});

it('keeps wildcards in patterns only', () => {
  expect(subjects.event('orders.*')).toBe('invoq.events.orders.%2A');
  expect(subjects.eventPattern('>.a b.*.>')).toBe('invoq.events.%3E.a%20b.*.>');
});
