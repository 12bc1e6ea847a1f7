import fc from 'fast-check';
import { expect, it } from 'vitest';
import { decodeIre, decodeOwnInvoke, encodeInvoke } from './ire.ts';
import { toJson } from './json-text.ts';
import { decodeOwnOutcome, decodeWorkerOutcome, encodeOwnOutcome, failed, succeeded } from './outcome.ts';

const seeded = { seed: 12, numRuns: 500 };
const text = fc.string({
  unit: fc.constantFrom(',"name":', ',"data":', '","data":[', '"', '\\', 'success', ']}', 'é'),
});

it('reads an invoke back, on the quick path as on the full one', () => {
  const property = fc.property(
    fc.oneof(fc.nat(), text),
    text,
    fc.array(fc.oneof(text, fc.jsonValue())),
    (id, name, args) => {
      const message = encodeInvoke(toJson(id), name, toJson(args));
      const expected = { type: 'invoke', id: toJson(id), name, data: toJson(args) };
      expect([decodeIre(message), decodeOwnInvoke(message)]).toEqual([expected, expected]);
    },
  );
  fc.assert(property, seeded);
});

it('reads an outcome back, which is valid IRE on the way', () => {
  const property = fc.property(fc.boolean(), text, text, (ok, output, value) => {
    const outcome = ok ? succeeded(toJson(value), { output }) : failed({ code: 'x', message: value }, { output });
    const message = encodeOwnOutcome('7', outcome);
    expect(decodeOwnOutcome(message)).toEqual(outcome);
    expect(decodeIre(message)).toMatchObject({ type: 'response', id: '7', name: ok ? 'success' : 'error' });
  });
  fc.assert(property, seeded);
});

it('never throws, whatever it is given', () => {
  const nearlyIre = fc.record(
    {
      type: fc.constantFrom('invoke', 'response', 'event', 1),
      id: fc.jsonValue(),
      name: fc.jsonValue(),
      data: fc.jsonValue(),
    },
    { requiredKeys: [] },
  );
  const property = fc.property(fc.oneof(fc.string(), fc.json(), nearlyIre.map(toJson)), (message) => {
    expect(['invoke', 'response', 'event', 'malformed']).toContain(decodeIre(message).type);
    expect(decodeWorkerOutcome(message)).toHaveProperty('report');
  });
  fc.assert(property, seeded);
});

it.each([
  ['"boom"', { code: 'execution_error', message: 'boom' }],
  ['null', { code: 'execution_error', message: 'null' }],
  ['{"why":9007199254740993}', { code: 'execution_error', message: '{"why":9007199254740993}' }],
  ['{"code":"no_stock","message":"Sold out","extra":1}', { code: 'no_stock', message: 'Sold out' }],
  ['{"code":404,"message":"Gone"}', { code: '404', message: 'Gone' }],
])("reads a worker's error %s", (data, failure) => {
  expect(decodeWorkerOutcome(`{"type":"response","id":1,"name":"error","data":${data}}`)).toEqual(failed(failure));
});

it('ignores what a worker adds after its result', () => {
  expect(decodeWorkerOutcome('{"type":"response","id":1,"name":"success","data":{"a":1},"b":{}}')).toEqual(
    succeeded('{"a":1}'),
  );
});
