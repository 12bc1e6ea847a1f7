import fc from 'fast-check';
import { expect, it } from 'vitest';
import { readFunctionUrl } from './url.ts';

it('finds any function id, and leaves the rest of the path as it was sent', () => {
  fc.assert(
    fc.property(fc.string({ unit: 'grapheme', minLength: 1 }), fc.webPath(), (functionId, path) => {
      expect(readFunctionUrl(`/${encodeURIComponent(functionId)}${path}`, '')).toMatchObject({ functionId, path });
    }),
    { seed: 1 },
  );
});

it('takes the last tag and integration, and an empty one as none', () => {
  expect(readFunctionUrl('/f', 'tag=a&tag=%24latest&integration=')).toMatchObject({
    tag: '$latest',
    integration: 'event',
  });
});
