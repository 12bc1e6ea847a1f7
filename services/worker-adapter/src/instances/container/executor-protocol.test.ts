import fc from 'fast-check';
import { expect, it } from 'vitest';
import { checkImage } from './create-args.ts';
import { decodeReply } from './executor-protocol.ts';

const limits = { maxPayloadBytes: 100, maxJsonDepth: 8, maxFunctionIdBytes: 99 };
const decode = (body: string) => decodeReply(200, body, limits);

it.each([
  ['{"Success":true,"Result":"9007199254740993\\n"}', '9007199254740993'],
  ['{"success":true,"result":{"n":9007199254740993}}', '{"n":9007199254740993}'],
  ['{"Success":true,"Result":""}', 'null'],
])('reads %s', (body, result) => {
  expect(decode(body).outcome).toMatchObject({ ok: true, result });
});

it.each([
  ['<html>', /answered 200 without \{Success, Result\}: <html>/],
  ['{"Success":true,"Result":"hello"}', /not JSON text/],
  ['{"Success":false,"Result":"it broke"}', /^it broke$/],
  [`{"Success":true,"Result":"${'1'.repeat(101)}"}`, /max-payload-bytes/],
])('explains %s', (body, message) => {
  expect(decode(body).outcome).toMatchObject({ failure: { message: expect.stringMatching(message) } });
});

it('passes on only JSON, whatever the container says', () => {
  const reply = fc.record({
    Success: fc.constant(true),
    Result: fc.oneof(fc.json(), fc.jsonValue()),
    Output: fc.jsonValue(),
  });
  const property = fc.property(
    fc.oneof(
      fc.string(),
      fc.json(),
      reply.map((value) => JSON.stringify(value)),
    ),
    (body) => {
      const { outcome } = decode(body);
      if (outcome.ok) expect(() => JSON.parse(outcome.result)).not.toThrow();
      else expect(outcome.failure.message).not.toBe('');
    },
  );
  fc.assert(property, { seed: 7, numRuns: 300 });
});

it.each(['--privileged', '-v', '', 'a b', 'a\nb', 'dir:/x', 'oci-archive:x.tar'])(
  'refuses the image name %j',
  (image) => {
    expect(() => checkImage(image)).toThrow('is not the name of an image');
  },
);
