import fc from 'fast-check';
import { expect, it } from 'vitest';
import { isJson } from './json-syntax.ts';
import { parseJson } from './json-text.ts';

const PIECES = [
  ...'[]{}",:\\ \t\n\r\v\0-+.eE019uaé',
  '\ufeff',
  '\ud800',
  'true',
  'false',
  'null',
  '"a":',
  '\\u00e9',
  'x'.repeat(40),
];
const piece = fc.constantFrom(...PIECES);
const agrees = (text) => expect(isJson(text), JSON.stringify(text)).toBe(parseJson(text).ok);

it('agrees with JSON.parse on every short text', () => {
  const disagreements = [];
  const extend = (text, more) => {
    if (isJson(text) !== parseJson(text).ok) disagreements.push(text);
    if (more > 0) for (const next of PIECES) extend(text + next, more - 1);
  };
  extend('', 3);
  expect(disagreements).toEqual([]);
});

it('agrees with JSON.parse on valid text, and on that text with one piece changed', () => {
  const value = fc.oneof(fc.jsonValue(), fc.array(fc.oneof(fc.double(), fc.string({ unit: piece }))));
  const property = fc.property(
    value,
    fc.nat(2),
    fc.nat(),
    fc.nat(2),
    fc.option(piece, { nil: '', freq: 3 }),
    (item, indent, at, cut, put) => {
      const text = JSON.stringify(item, null, indent);
      agrees(text);
      agrees(text.slice(0, at % text.length) + put + text.slice((at % text.length) + cut));
    },
  );
  fc.assert(property, { seed: 15, numRuns: 10_000 });
});

it('needs no stack for deep nesting', () => {
  expect(isJson('['.repeat(1e6) + ']'.repeat(1e6))).toBe(true);
});
