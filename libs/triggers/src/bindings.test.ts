import { type JsonText, type TriggerBinding, toJson } from '@invoq/protocol';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Bindings } from './bindings.ts';
import { canonicalJson } from './canonical-json.ts';

const trigger = (id: string, config: string, more: Partial<TriggerBinding> = {}): TriggerBinding => ({
  id,
  type: 'subscribe',
  functionId: 'f',
  config: config as JsonText,
  dialect: 'spec',
  ...more,
});

function observed() {
  const bindings = new Bindings();
  const events: string[] = [];
  bindings.on('added', ({ id }) => events.push(`added ${id}`)).on('removed', () => events.push('removed'));
  return { bindings, events };
}

it('merges the equal triggers of replicas, until the last one leaves', () => {
  const { bindings, events } = observed();
  bindings.set('w1', [trigger('a', '{"topic":"t","x":1}')]);
  bindings.set('w2', [trigger('b', '{ "x": 1, "topic": "\\u0074" }', { dialect: 'sdk' })]);
  bindings.set('w1', []);
  expect(events).toEqual(['added a']);
  bindings.set('w2', []);
  expect(events).toEqual(['added a', 'removed']);
});

it('keeps apart what one worker binds twice, and what differs in metadata', () => {
  const { bindings } = observed();
  const twice = [trigger('a', '{"topic":"t"}'), trigger('b', '{"topic":"t"}')];
  bindings.set('w1', twice);
  bindings.set('w2', [...twice, trigger('c', '{"topic":"t"}', { metadata: toJson({ shard: 2 }) })]);
  expect(Array.from(bindings.ofType('subscribe'), ({ sources }) => sources.size)).toEqual([2, 2, 1]);
});

it('replaces a trigger whose id stays, and skips one that it cannot read', () => {
  const { bindings, events } = observed();
  bindings.set('w1', [trigger('a', '{"topic":"t"}')]);
  bindings.set('w1', [trigger('a', '{"topic":"u"}'), trigger('broken', '{}')]);
  expect(events).toEqual(['added a', 'removed', 'added a']);
  expect(bindings.find('w1', 'a')?.rule).toMatchObject({ topic: 'u' });
});

it('gives JSON one spelling, without changing its value', () => {
  const property = fc.property(fc.jsonValue(), (value) => {
    const canonical = canonicalJson(toJson(value));
    expect(canonicalJson(JSON.stringify(value, null, 2) as JsonText)).toBe(canonical);
    expect(JSON.parse(canonical)).toEqual(JSON.parse(toJson(value)));
  });
  fc.assert(property, { seed: 1 });
  expect(canonicalJson('[9007199254740993]' as JsonText)).toBe('[9007199254740993]');
});
