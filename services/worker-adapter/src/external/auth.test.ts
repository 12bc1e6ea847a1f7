import { expect, it } from 'vitest';
import { authHeader, readSecret } from './auth.ts';

const bearer = (token_key: string) => ({ type: 'bearer', token_key }) as const;

it('signs as iii does', () => {
  expect(authHeader({ type: 'hmac', secret_key: 'KEY' }, 'demo', '{"n":1}', 1_700_000_000)).toEqual([
    'x-iii-signature',
    'sha256=8657349274cde0ddde3d9c25200f9d42818515be673130360df96a820795a1df',
  ]);
});

it('drops the line break after a token that came from a file', () => {
  expect(readSecret(bearer('KEY'), { KEY: 'abc\r\n' }, undefined)).toBe('abc');
});

it.each([
  ['invoq_token', 'may not read'],
  ['KEY\0', 'may not read'],
  ['constructor', 'is not set'],
  ['EMPTY', 'is not set'],
  ['TWO_LINES', 'no header can carry'],
])('refuses %j', (name, message) => {
  const env = { KEY: 'abc', invoq_token: 'abc', EMPTY: '', TWO_LINES: 'a\nb' };
  expect(() => readSecret(bearer(name), env, undefined)).toThrow(message);
});
