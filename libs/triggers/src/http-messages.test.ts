import { InvoqError, type JsonText, toJson } from '@invoq/protocol';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { envelopeAnswer, envelopeInput, type HttpRequest, mergedInput } from './http-messages.ts';

const request = (body: string | Buffer, more: Partial<HttpRequest> = {}): HttpRequest => ({
  method: 'POST',
  path: '/p',
  parameters: [],
  query: [['q', '1']],
  headers: { 'content-type': 'application/json; charset=utf-8' },
  body: Buffer.from(body),
  ...more,
});

it('keeps every digit of a body in both shapes', () => {
  const body = '{"n":18446744073709551615,"__proto__":1.0}';
  expect(mergedInput(request(body))).toBe('{"q":"1","n":18446744073709551615,"__proto__":1.0}');
  expect(envelopeInput(request(body))).toContain(`"body":${body}`);
});

it('reads a body the same however it was saved', () => {
  for (const body of ['\ufeff{"a":"é"}', ' {"a":"é"}\r\n', Buffer.from('\ufeff{"a":"é"}', 'utf16le')]) {
    expect(mergedInput(request(body))).toBe('{"q":"1","a":"é"}');
  }
});

it('merges any query under any object', () => {
  const key = fc.oneof(fc.string(), fc.constantFrom('__proto__', 'toJSON', 'a'));
  const property = fc.property(
    fc.array(fc.tuple(key, fc.string())),
    fc.dictionary(key, fc.jsonValue()),
    (query, body) => {
      const expected = new Map([...query, ...Object.entries(JSON.parse(toJson(body)))]);
      expect(new Map(Object.entries(JSON.parse(mergedInput(request(toJson(body), { query })))))).toEqual(expected);
    },
  );
  fc.assert(property, { seed: 1 });
});

it('loses no byte of a body that is not JSON', () => {
  const body = fc.oneof(fc.uint8Array(), fc.string({ unit: 'grapheme' })).map((given) => Buffer.from(given));
  const property = fc.property(body, fc.constantFrom('application/json', 'image/png'), (bytes, type) => {
    const envelope = JSON.parse(envelopeInput(request(bytes, { headers: { 'content-type': type } })));
    const { raw_body = '', raw_body_base64 = '' } = envelope;
    return (
      envelope.body !== null ||
      bytes.equals(Buffer.concat([Buffer.from(raw_body), Buffer.from(raw_body_base64, 'base64')]))
    );
  });
  fc.assert(property, { seed: 1 });
});

it.each([
  ['null', '{}'],
  ['{"body":"text"}', '"text"'],
  ['{"body":"text","headers":{"content-type":"text/plain"}}', 'text'],
  ['{"body":null,"headers":{"Content-Type":"text/plain"}}', ''],
  ['{"body":[9007199254740993],"headers":["content-type: application/x-list"]}', '[9007199254740993]'],
])('answers %s with the body %j', (result, body) => {
  expect(envelopeAnswer(result as JsonText)).toMatchObject({ status: 200, body });
});

it('reads any result as a valid status, or refuses it', () => {
  const any = fc.oneof(fc.jsonValue(), fc.integer({ min: 0, max: 700 }));
  const result = fc.record({ status_code: any, headers: any, body: any }, { requiredKeys: [] });
  const property = fc.property(result, (value) => {
    try {
      return /^[2-5]\d\d$/.test(String(envelopeAnswer(toJson(value)).status));
    } catch (error) {
      return error instanceof InvoqError;
    }
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
