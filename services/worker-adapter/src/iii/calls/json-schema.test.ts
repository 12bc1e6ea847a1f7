import { expect, it } from 'vitest';
import { compileFormat } from './json-schema.ts';

it.each<[unknown, unknown, unknown, string]>([
  [{ a: { type: 'number' } }, { a: 1, more: true }, {}, "required property 'a'"],
  [
    { type: { type: 'string' }, items: { type: 'array' } },
    { type: 't', items: [] },
    { type: 1, items: [] },
    'type: must be',
  ],
  [{ constructor: {} }, { constructor: 1 }, {}, "required property 'constructor'"],
  [{ properties: { a: { type: 'number' } } }, {}, { a: '1' }, 'a: must be number'],
  [{ type: 'object', additionalProperties: false }, {}, { stray: 1 }, "'stray'"],
  [{ $schema: 'http://json-schema.org/draft-07/schema#', type: 'string' }, '', 1, 'must be string'],
  [{ $defs: { n: { type: 'integer' } }, prefixItems: [{ $ref: '#/$defs/n' }] }, [1], [0.5], '0: must be integer'],
  [{ $async: true, type: 'string' }, '', 1, 'must be string'],
  [{ a: { pattern: '^x' }, b: { pattern: '^y' } }, { a: 'x', b: 'y' }, { a: 'x', b: 'x' }, 'b: must match'],
  [{ pattern: '^(?=.*\\d)' }, 'a1', 'a', 'must match'],
  [{ pattern: '^(a+)+$' }, 'aa', `${'a'.repeat(10_000)}!`, 'must match'],
  [{ pattern: '^(?=a)(a+)+$' }, 'aa', `${'a'.repeat(100)}!`, 'more than the limit'],
])('checks %j', (format, good, bad, fault) => {
  const validate = compileFormat(format);
  expect(validate(bad)).toContain(fault);
  expect(validate(good)).toBeUndefined();
});

it.each([{ type: 'whole' }, { $ref: 'elsewhere.json' }, { pattern: '(' }, 'number'])(
  'refuses the format %j',
  (format) => {
    expect(() => compileFormat(format)).toThrow();
  },
);
