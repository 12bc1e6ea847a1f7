import fc from 'fast-check';
import { expect, it } from 'vitest';
import { readJson, stringIn } from './json.ts';

it('reads any value however it was saved', () => {
  const property = fc.property(fc.jsonValue(), fc.constantFrom('utf8', 'utf16le'), (value, encoding) => {
    const text = JSON.stringify(value);
    expect(readJson(Buffer.from(`\ufeff${text}`, encoding))).toEqual({ ok: true, text, value: JSON.parse(text) });
  });
  fc.assert(property, { seed: 4 });
});

it.each([
  [Buffer.from('{\n"a": 1,\n}'), /property name on line 3$/],
  [Buffer.from('{\n"a": "é"}', 'latin1'), /not valid UTF-8 on line 2/],
])('names the line of a fault', (bytes, reason) => {
  expect(readJson(bytes)).toEqual({ ok: false, reason: expect.stringMatching(reason) });
});

it('finds the text of strings only', () => {
  expect([' "a\\n"', '""', '["a"]', 'null'].map(stringIn)).toEqual(['a\n', '', undefined, undefined]);
});
