import fc from 'fast-check';
import { expect, it } from 'vitest';
import { addressRule } from './addresses.ts';

const open = addressRule(undefined);
const secured = addressRule([]);
const listsEverything = addressRule(['0.0.0.0/0', '::/0', 'host']);

it.each([
  '169.254.169.254',
  'fe80::1%eth0',
  '::ffff:169.254.169.254',
  '64:ff9b::a9fe:a9fe',
  '2002:a9fe:a9fe::',
  'fd00:ec2::254',
  '100.100.100.200',
  '0.0.0.0',
  '::',
  '224.0.0.1',
  '255.255.255.255',
])('never allows %s', (address) => {
  for (const rule of [open, secured, listsEverything]) expect(rule('host', address)).toContain('never allowed');
});

it.each([
  '127.0.0.1',
  '::1',
  '10.1.2.3',
  '172.16.0.1',
  '192.168.0.1',
  '100.64.0.1',
  'fc00::1',
  'fec0::1',
  '::ffff:a00:1',
])('allows %s in secured mode only when it is listed', (address) => {
  expect(secured('host', address)).toContain('--allow-hosts');
  expect([open('host', address), listsEverything('other', address)]).toEqual([undefined, undefined]);
});

it.each(['93.184.216.34', '2606:2800:220:1::1'])('allows the public address %s', (address) => {
  expect(secured('host', address)).toBeUndefined();
});

it.each([
  ['DB.internal', 'db.internal.', true],
  ['*.svc.local', 'orders.svc.local', true],
  ['*.svc.local', 'evilsvc.local', false],
  ['10.0.0.0/8', 'host', true],
  ['10.1.2.3', 'host', true],
  ['10.1.2.30', 'host', false],
  ['[::1]', 'host', false],
])('with %s listed, %s at 10.1.2.3 is allowed: %s', (entry, hostname, isAllowed) => {
  expect(addressRule([entry])(hostname, '10.1.2.3') === undefined).toBe(isAllowed);
});

it('refuses an entry that could never match', () => {
  expect(() => addressRule(['http://db.internal:8080'])).toThrow('--allow-hosts');
});

it('judges an IPv4 address the same inside IPv6', () => {
  const property = fc.property(fc.ipV4(), (address) =>
    [`::ffff:${address}`, `64:ff9b::${address}`].every((carried) => secured('h', carried) === secured('h', address)),
  );
  fc.assert(property, { seed: 1, numRuns: 1000 });
});
