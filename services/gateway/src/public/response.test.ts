import { validateHeaderName, validateHeaderValue } from 'node:http';
import { toJson } from '@invoq/protocol';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { MalformedResponse, responseOf } from './response.ts';

const SEEDED = { seed: 1, numRuns: 1000 };

it('refuses any result, or makes of it a response that Node can write', () => {
  const mostly = <T>(usual: fc.Arbitrary<T>) => fc.oneof({ arbitrary: usual, weight: 5 }, fc.jsonValue());
  const name = fc.oneof({ arbitrary: fc.constantFrom('x-a', '__proto__', 'Set-Cookie'), weight: 5 }, fc.string());
  const headers = mostly(fc.dictionary(name, mostly(fc.string({ unit: 'binary' })), { maxKeys: 3 }));
  const results = fc.record(
    { statusCode: mostly(fc.nat(700)), headers, multiValueHeaders: headers, body: mostly(fc.string()) },
    { requiredKeys: [] },
  );
  let accepted = 0;
  fc.assert(
    fc.property(results, (result) => {
      try {
        const response = responseOf(toJson(result));
        for (const [header, values] of response.headers) {
          validateHeaderName(header);
          for (const value of values) validateHeaderValue(header, value);
        }
        accepted++;
        return response.status >= 200 && response.status <= 599;
      } catch (error) {
        return error instanceof MalformedResponse;
      }
    }),
    SEEDED,
  );
  expect(accepted).toBeGreaterThan(100);
});

it('decodes base64 in either alphabet, wrapped or not', () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 200 }), fc.constantFrom('base64', 'base64url'), (bytes, alphabet) => {
      const body = Buffer.from(bytes).toString(alphabet).replace(/.{76}/g, '$&\r\n');
      expect(responseOf(toJson({ body, isBase64Encoded: true })).body).toEqual(Buffer.from(bytes));
    }),
    SEEDED,
  );
});
