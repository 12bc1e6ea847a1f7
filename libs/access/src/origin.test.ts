import { expect, it } from 'vitest';
import { foreignReason } from './origin.ts';

const host = 'localhost:1323';

it.each([
  [{}, false],
  [{ host: '[::1]:1323' }, false],
  [{ host: '127.0.0.1' }, false],
  [{ host, origin: 'http://localhost:1323', 'sec-fetch-site': 'same-origin' }, false],
  [{ host, 'sec-fetch-site': 'none' }, false],
  [{ host, origin: 'http://localhost:3000' }, true],
  [{ host, origin: 'null' }, true],
  [{ host, 'sec-fetch-site': 'cross-site' }, true],
  [{ host: '127.0.0.1.example.com' }, true],
  [{ host: 'localhost.example.com', origin: 'http://localhost.example.com' }, true],
])('on loopback takes %j as foreign: %s', (headers, isForeign) => {
  expect(foreignReason(headers, { onLoopback: true }) !== undefined).toBe(isForeign);
});

it('beyond loopback takes any host, but still no other origin', () => {
  const beyond = { onLoopback: false };
  expect(foreignReason({ host: 'invoq.example' }, beyond)).toBeUndefined();
  expect(foreignReason({ host: 'invoq.example', origin: 'https://other.example' }, beyond)).toContain(
    'other web origins',
  );
});
