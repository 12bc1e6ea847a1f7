import { expect, it } from 'vitest';
import { mayInvoke, mayManage, mayReadEvent, mayServe, NOBODY, type Principal } from './policy.ts';

it('gives a caller without a token nothing', () => {
  const rights = [mayInvoke, mayManage, mayServe, mayReadEvent];
  expect(['f', 'publish', 'engine::log::info'].flatMap((name) => rights.filter((may) => may(NOBODY, name)))).toEqual(
    [],
  );
});

it.each(['engine::', 'e', 'publish', 'iii::'])('does not let the prefix %s reach a built-in', (prefix) => {
  const principal: Principal = { scope: 'admin', prefix };
  const builtIns = ['engine::register_trigger', 'engine::functions::list', 'publish', 'iii::durable::publish'];
  expect(builtIns.filter((name) => mayInvoke(principal, name))).toEqual([]);
});
