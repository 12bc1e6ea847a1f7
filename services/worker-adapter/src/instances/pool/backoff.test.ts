import { expect, it } from 'vitest';
import { Backoff, type Crash } from './backoff.ts';

const ending = { failure: { code: 'execution_error', message: 'broken' }, errorType: 'SyntaxError' };

/** The pause that follows each of a row of crashes. */
function pauses(during: Crash['during'], crashes: number, backoff = new Backoff()) {
  return Array.from({ length: crashes }, (_, now) => {
    backoff.crashed({ versionId: 'v', ending, during, startedAt: now }, now);
    return backoff.refusal('v', now)?.failure.retry_after_ms ?? 0;
  });
}

it('doubles the pause up to a ceiling', () => {
  expect(pauses('loading', 10)).toEqual([0, 250, 500, 1000, 2000, 4000, 8000, 16_000, 30_000, 30_000]);
  expect(pauses('serving', 6)).toEqual([0, 0, 0, 0, 250, 500]);
});

it('refuses that version alone, with its last error, until the pause is over or a call is served', () => {
  const backoff = new Backoff();
  pauses('loading', 2, backoff);
  expect(backoff.refusal('v', 250)).toMatchObject(ending);
  expect([backoff.refusal('v', 251), backoff.refusal('other', 2)]).toEqual([undefined, undefined]);
  backoff.served('v');
  expect(backoff.refusal('v', 2)).toBeUndefined();
});

it('counts instances that started together as one attempt', () => {
  const backoff = new Backoff();
  for (let now = 50; now < 60; now++) backoff.crashed({ versionId: 'v', ending, during: 'loading', startedAt: 0 }, now);
  expect(backoff.refusal('v', 60)).toBeUndefined();
});
