import fc from 'fast-check';
import { expect, it } from 'vitest';
import { inputOf, jsonItems, jsonMembers, jsonObject, longerThan, nestsDeeperThan } from './json-text.ts';

const seeded = { seed: 11, numRuns: 500 };
const awkward = fc.string({ unit: fc.constantFrom('"', '\\', '[', '}', ',', ':', ' ', 'é', '😀', '\n') });
const value = fc.oneof(fc.jsonValue(), awkward, fc.dictionary(awkward, fc.array(awkward)));
const indent = fc.constantFrom('', ' ', '\t', '\r\n');
const reparsed = (item) => JSON.parse(JSON.stringify(item));

it('cuts an array into the items that JSON.parse finds', () => {
  const property = fc.property(fc.array(value), indent, (items, space) => {
    const text = `${space}${JSON.stringify(items, null, space)}${space}`;
    expect(jsonItems(text).map((item) => JSON.parse(item))).toEqual(reparsed(items));
  });
  fc.assert(property, seeded);
});

it('cuts an object into the members that JSON.parse finds', () => {
  const property = fc.property(
    fc.dictionary(fc.oneof(awkward, fc.constant('__proto__')), value),
    indent,
    (object, space) => {
      const members = jsonMembers(JSON.stringify(object, null, space));
      expect([...members].map(([key, text]) => [key, JSON.parse(text)])).toEqual(Object.entries(reparsed(object)));
    },
  );
  fc.assert(property, seeded);
});

it('keeps every digit, and lets the last duplicate win', () => {
  expect(jsonMembers('{"a":1,"\\u0061": 18446744073709551615 }').get('a')).toBe('18446744073709551615');
  expect(jsonObject({ a: 1 }, { b: '9007199254740993', c: undefined })).toBe('{"a":1,"b":9007199254740993}');
  expect(jsonObject({}, { b: '1' })).toBe('{"b":1}');
});

it('gives a one-input function null, the value or the list', () => {
  expect(['[]', '[ [1] ]', '[1,2]'].map(inputOf)).toEqual(['null', '[1]', '[1,2]']);
});

it('measures nesting as a parser would', () => {
  const depthOf = (item) =>
    typeof item === 'object' && item ? 1 + Math.max(0, ...Object.values(item).map(depthOf)) : 0;
  const property = fc.property(value, fc.nat(4), (item, limit) => {
    expect(nestsDeeperThan(JSON.stringify(item), limit)).toBe(depthOf(item) > limit);
  });
  fc.assert(property, seeded);
});

it('measures size in bytes', () => {
  const property = fc.property(fc.string({ unit: 'grapheme' }), fc.nat(40), (text, limit) => {
    expect(longerThan(text, limit)).toBe(Buffer.byteLength(text) > limit);
  });
  fc.assert(property, seeded);
});
