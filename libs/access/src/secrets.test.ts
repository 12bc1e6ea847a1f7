import fc from 'fast-check';
import { expect, it } from 'vitest';
import { bearerOf, claimOf, digestOf, matchesDigest, newToken, signServiceToken } from './secrets.ts';

it('reads back what a token claims to be, and nothing from one with anything added', () => {
  fc.assert(
    fc.property(fc.nat(), fc.string({ minLength: 1, unit: 'binary-ascii' }), (expiresAt, extra) => {
      const { id, token } = newToken();
      const service = signServiceToken('key', id, expiresAt);
      expect([claimOf(token), claimOf(service)]).toEqual([
        { kind: 'stored', id },
        { kind: 'service', id, expiresAt },
      ]);
      expect([token + extra, extra + token, service + extra].map(claimOf)).toEqual([undefined, undefined, undefined]);
    }),
    { seed: 1 },
  );
});

it('matches a digest with its own secret only, whatever the lengths', () => {
  fc.assert(
    fc.property(
      fc.string(),
      fc.string(),
      (a, b) => matchesDigest(a, digestOf(a)) && matchesDigest(a, digestOf(b)) === (a === b),
    ),
    { seed: 1 },
  );
});

it.each([
  ['Bearer abc', 'abc'],
  ['bearer  a b', 'a b'],
  ['Bearer ', undefined],
  ['Basic abc', undefined],
])('finds in %j the token %j', (header, token) => {
  expect(bearerOf(header)).toBe(token);
});
