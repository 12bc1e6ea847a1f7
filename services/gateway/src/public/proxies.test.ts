import fc from 'fast-check';
import { expect, it } from 'vitest';
import { TrustedProxies } from './proxies.ts';

const proxies = new TrustedProxies(['10.0.0.0/8', '2001:db8::1']);

it.each([
  ['192.0.2.1', '203.0.113.9', '192.0.2.1'],
  ['::ffff:192.0.2.1', undefined, '192.0.2.1'],
  ['::ffff:10.0.0.1', '203.0.113.9:4711', '203.0.113.9'],
  ['2001:db8::1', '[2001:db8::2]:443, 10.9.9.9', '2001:db8::2'],
  ['10.0.0.1', '10.0.0.3,10.0.0.2', '10.0.0.3'],
  ['10.0.0.1', '203.0.113.9, unknown', '10.0.0.1'],
  ['', '203.0.113.9', ''],
])('from the peer %j with X-Forwarded-For %j finds %j', (peer, header, client) => {
  expect(proxies.clientOf(peer, header)).toBe(client);
});

it('ignores whatever the client itself put in the header', () => {
  fc.assert(
    fc.property(fc.oneof(fc.string(), fc.ipV4(), fc.ipV6()), (claim) => {
      expect(proxies.clientOf('10.0.0.1', `${claim}, 203.0.113.9`)).toBe('203.0.113.9');
    }),
    { seed: 1 },
  );
});
