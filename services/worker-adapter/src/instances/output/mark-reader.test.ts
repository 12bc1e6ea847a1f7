import fc from 'fast-check';
import { expect, it } from 'vitest';
import { MARKS, type Mark, mark } from '../../../runtimes/wire.ts';
import { markReader } from './mark-reader.ts';

it('tells text from marks however the stream is cut', () => {
  const text = fc.string({ unit: fc.constantFrom('a', '\0', '\0inv', '\0invoq:', '\0invoq:o1', '\n', 'é') });
  const section = fc.tuple(
    text,
    fc.constantFrom(...(Object.keys(MARKS) as Mark[])),
    fc.maxSafeNat().map((id) => id % 1e15),
  );
  const property = fc.property(fc.array(section), fc.integer({ min: 1, max: 40 }), (sections, pieceLength) => {
    const read: [string, Mark, number][] = [];
    let pending = '';
    const reader = markReader({
      text: (more) => {
        pending += more;
      },
      mark: (kind, id) => {
        read.push([pending, kind, id]);
        pending = '';
      },
    });
    const stream = sections.map(([before, kind, id]) => before + mark(kind, id)).join('');
    for (let at = 0; at < stream.length; at += pieceLength) reader(stream.slice(at, at + pieceLength));
    expect(read).toEqual(sections);
  });
  fc.assert(property, { seed: 6, numRuns: 300 });
});
