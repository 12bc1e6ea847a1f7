import { expect, it } from 'vitest';
import { rejuvenated } from './index.ts';

it.each([
  [
    new Map([
      [2, 'b'],
      [1, 'a'],
    ]),
  ],
  [new Set([2, 1])],
])('now and then copies %o, in its order', (collection) => {
  const copies = Array.from({ length: 100_000 }, () => rejuvenated(collection)).filter(
    (result) => result !== collection,
  );
  expect(copies.length).toBeLessThan(1000);
  expect([copies[0].constructor, [...copies[0]]]).toEqual([collection.constructor, [...collection]]);
});
