import type { ServerResponse } from 'node:http';
import type { Failure, Report } from '@invoq/protocol';
import { kindOf } from './status.ts';

export const JSON_TYPE = 'application/json';
export const TEXT_TYPE = 'text/plain; charset=utf-8';

/** Sends a whole response, after any headers that were set on it already. */
export function send(response: ServerResponse, status: number, contentType: string, body: string | Buffer): void {
  const length = String(Buffer.byteLength(body));
  response.writeHead(status, ['Content-Type', contentType, 'Content-Length', length]);
  const request = response.req;
  if (request.complete) return void response.end(body);
  // Closing on a client that is still sending resets the connection, and it would never read this answer.
  response.write(body);
  request.on('end', () => response.end()).resume();
}

/** The headers that go with a failure on every HTTP door. */
export function setFailureHeaders(response: ServerResponse, failure: Failure, report?: Report): void {
  const { code, retry_after_ms = 0 } = failure;
  // A worker's own code may be any text.
  response.setHeader('Invoq-Error', /^[!-~]{1,128}$/.test(code) ? code : 'execution_error');
  response.setHeader('X-Content-Type-Options', 'nosniff');
  if (kindOf(failure, report) === 'overloaded')
    response.setHeader('Retry-After', Math.max(1, Math.ceil(retry_after_ms / 1000)));
}
