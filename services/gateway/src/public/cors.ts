import type { IncomingMessage, ServerResponse } from 'node:http';

const PREFLIGHT_MAX_AGE_SECONDS = 600;
const EXPOSED_HEADERS = 'Invoq-Error, Retry-After, X-Function-Error, X-Request-Id';

/** Lets pages of the listed origins read the response. Returns true when that answers the request: a preflight. */
export function applyCors(
  origins: readonly string[],
  { method, headers }: IncomingMessage,
  response: ServerResponse,
): boolean {
  const allowed = origins.includes('*') ? '*' : origins.find((origin) => origin === headers.origin);
  if (allowed !== '*') response.setHeader('Vary', 'Origin');
  if (allowed === undefined) return false;
  response.setHeader('Access-Control-Allow-Origin', allowed);

  const wantedMethod = method === 'OPTIONS' ? headers['access-control-request-method'] : undefined;
  if (wantedMethod === undefined) {
    response.setHeader('Access-Control-Expose-Headers', EXPOSED_HEADERS);
    return false;
  }
  response.setHeader('Access-Control-Allow-Methods', wantedMethod);
  response.setHeader('Access-Control-Allow-Headers', headers['access-control-request-headers'] ?? '');
  response.setHeader('Access-Control-Max-Age', PREFLIGHT_MAX_AGE_SECONDS);
  response.writeHead(204).end();
  return true;
}
