import fc from 'fast-check';
import { expect, it } from 'vitest';
import { facts, table } from './table.ts';
import { safeLine, safeText } from './text.ts';

const awkward = fc.string({ unit: fc.constantFrom(...'a é\n\r\t\x1b[2J]\x07\x9b\x7f\u202e"\\') });

it('aligns columns by what a terminal shows', () => {
  const rows = ['plain', '漢字', 'e\u0301', '🙂'];
  expect(table(rows, { NAME: (name) => name, TAG: () => undefined }).split('\n')).toEqual([
    'NAME   TAG',
    'plain  -',
    '漢字   -',
    'e\u0301      -',
    '🙂     -',
  ]);
});

it('leaves out facts that have no value', () => {
  expect(facts({ Name: 'a', Env: '', Image: undefined, Retries: 0 })).toBe('Name     a\nRetries  0');
});

it('gives one line for each row and no control character, whatever the cells hold', () => {
  fc.assert(
    fc.property(fc.array(awkward), (rows) => {
      const lines = table(rows, { NAME: (row) => row }).split('\n');
      expect(lines).toHaveLength(rows.length + 1);
      expect(lines.join('')).not.toMatch(/[\p{Cc}\u202e]/u);
    }),
    { seed: 1 },
  );
});

it('keeps the value of JSON that it makes safe', () => {
  fc.assert(
    fc.property(awkward, (text) => JSON.parse(safeLine(JSON.stringify({ text }, null, 2))).text === text),
    { seed: 2 },
  );
});

it('keeps the lines of longer text, and drops its colours', () => {
  expect(safeText('\x1b[31mred\x1b[0m\r\n\tnext\x08')).toBe('red\n\tnext\\u0008');
});
