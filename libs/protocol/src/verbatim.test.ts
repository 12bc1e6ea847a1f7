import fc from 'fast-check';
import { expect, it } from 'vitest';
import { type JsonText, toJson } from './json-text.ts';
import { replyJson, Verbatim } from './verbatim.ts';

it('prints plain data as toJson does', () => {
  const value = fc.dictionary(fc.oneof(fc.string(), fc.constant('__proto__')), fc.anything());
  fc.assert(
    fc.property(value, (data) => replyJson(data) === toJson(data)),
    { seed: 3, numRuns: 500 },
  );
});

it('keeps verbatim parts as they are', () => {
  const part = new Verbatim('{"n":18446744073709551615}' as JsonText);
  expect(replyJson([{ part }])).toBe('[{"part":{"n":18446744073709551615}}]');
});
