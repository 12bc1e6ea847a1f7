import { InputError } from '@invoq/input';
import ipaddr from 'ipaddr.js';

type Address = ipaddr.IPv4 | ipaddr.IPv6;

/** Says why an address, found under a host name, must not be connected to; undefined when it may. */
export type AddressRule = (hostname: string, address: string) => string | undefined;

const NEVER = new Set(['linkLocal', 'unspecified', 'multicast', 'broadcast']);
/** Cloud metadata services that live outside the link-local ranges. */
const METADATA = new Set(['fd00:ec2::254', 'fd20:ce::254', '100.100.100.200']);

/** IPv6 ranges that lead to an IPv4 address, and the byte at which it stands. */
const CARRIERS = (
  [
    ['::ffff:0:0/96', 12],
    ['::ffff:0:0:0/96', 12],
    ['::/96', 12],
    ['64:ff9b::/96', 12],
    ['2002::/16', 2],
  ] as const
).map(([range, offset]) => ({ range: ipaddr.parseCIDR(range), offset }));

const within = (address: Address, range: [Address, number]) =>
  address.kind() === range[0].kind() && address.match(range);

function destinationOf(text: string): Address {
  const address = ipaddr.parse(text.replace(/%.*/, ''));
  const carrier = address.range() === 'loopback' ? undefined : CARRIERS.find(({ range }) => within(address, range));
  return carrier ? ipaddr.fromByteArray(address.toByteArray().slice(carrier.offset, carrier.offset + 4)) : address;
}

function parseAllowed(entry: string): (hostname: string, address: Address) => boolean {
  const host = entry.toLowerCase().replace(/^\[(.*)\]$|\.$/, '$1');
  if (ipaddr.isValidCIDR(host)) return (_hostname, address) => within(address, ipaddr.parseCIDR(host));
  if (ipaddr.isValid(host)) return (_hostname, address) => String(address) === String(destinationOf(host));
  if (!/^(\*\.)?[\w.-]+$/.test(host)) {
    throw new InputError(`--allow-hosts: "${entry}" must be a name, *.suffix, address or CIDR range, without a port`);
  }
  return (hostname) => (host.startsWith('*.') ? hostname.endsWith(host.slice(1)) : hostname === host);
}

/** `allowHosts` is undefined in open mode, where private addresses are allowed. */
export function addressRule(allowHosts: readonly string[] | undefined): AddressRule {
  const allowed = allowHosts?.map(parseAllowed);
  return (hostname, text) => {
    const address = destinationOf(text);
    const range = address.range();
    if (NEVER.has(range) || METADATA.has(String(address))) {
      return `${hostname} is a link-local, metadata or other special address, which is never allowed`;
    }
    const name = hostname.toLowerCase().replace(/\.$/, '');
    if (range === 'unicast' || !allowed || allowed.some((matches) => matches(name, address))) return undefined;
    return `${hostname} is a private address and is not listed in --allow-hosts`;
  };
}
