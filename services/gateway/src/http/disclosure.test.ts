import { expect, it } from 'vitest';
import { withoutFolders } from './disclosure.ts';

it.each([
  ['at run (/srv/code/index.js:1:2)', 'at run (index.js:1:2)'],
  ['at file:///srv/code/index.mjs:1:2', 'at index.mjs:1:2'],
  ['File "/usr/lib/python3.11/json/decoder.py", line 3', 'File "decoder.py", line 3'],
  ['No route /api/users at https://example.com/a/b.json', 'No route /api/users at https://example.com/a/b.json'],
])('shows %s as %s', (text, shown) => {
  expect(withoutFolders(text)).toBe(shown);
});

it('shows only the start of a very long error', () => {
  expect(withoutFolders('=/a'.repeat(1_000_000))).toHaveLength(16_384);
});
