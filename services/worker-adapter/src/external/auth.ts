import { createHmac } from 'node:crypto';
import { HEADER_VALUE } from '@invoq/input';
import { InvoqError } from '@invoq/protocol';
import type { Auth } from './endpoint.ts';

/** `allowed` is undefined in open mode, where any variable but Invoq's own may be read. */
export function readSecret(auth: Auth, env: NodeJS.ProcessEnv, allowed: readonly string[] | undefined): string {
  const name = auth.type === 'bearer' ? auth.token_key : auth.type === 'api_key' ? auth.value_key : auth.secret_key;
  // The C library ends a name at a NUL or an equals sign, so such a name could stand for another.
  if (/^INVOQ_|[=\0]/i.test(name)) throw new InvoqError('forbidden', `An external function may not read '${name}'`);
  if (allowed && !allowed.includes(name)) {
    throw new InvoqError('forbidden', `The variable '${name}' is not listed in --secrets`);
  }
  const value = Object.hasOwn(env, name) ? env[name] : undefined;
  if (!value) throw new InvoqError('missing_env_var', `The environment variable '${name}' is not set`);
  if (auth.type === 'hmac') return value;
  // A secret that was read from a file often ends in a line break.
  if (HEADER_VALUE.test(value.trim())) return value.trim();
  throw new InvoqError('missing_env_var', `The environment variable '${name}' holds text that no header can carry`);
}

export function authHeader(auth: Auth, secret: string, body: string, timestamp: number): [string, string] {
  if (auth.type === 'bearer') return ['authorization', `Bearer ${secret}`];
  if (auth.type === 'api_key') return [auth.header, secret];
  const signed = `${timestamp}:${Buffer.from(body).toString('base64')}`;
  return ['x-iii-signature', `sha256=${createHmac('sha256', secret).update(signed).digest('hex')}`];
}
