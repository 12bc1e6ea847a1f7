import { isMapping } from '@invoq/config';
import { HEADER_NAME, HEADER_VALUE } from '@invoq/input';
import type { JsonText } from '@invoq/protocol';
import { canonicalName, FRAMING, headerOfText } from '../http/headers.ts';
import { type HttpResponse, TEXT_TYPE } from '../http/respond.ts';

const REMOVED: ReadonlySet<string> = new Set(['Host', 'Authorization', 'User-Agent', 'Max-Forwards', 'Cookie']);
const REFUSED: ReadonlySet<string> = new Set(['Proxy-Authenticate', 'Transfer-Encoding', 'Via', 'Www-Authenticate']);
const REMAPPED: ReadonlySet<string> = new Set(['Content-Md5', 'Date', 'Server']);

/** The result is not a response structure. The message says why, and is safe to put in a header. */
export class MalformedResponse extends Error {}

/** Reads what a function returned. Whatever this lets through can be written without harm to the connection. */
export function responseOf(result: JsonText): HttpResponse {
  const value: unknown = JSON.parse(result);
  if (!isMapping(value)) throw new MalformedResponse('the result must be an object');
  const { statusCode, headers, multiValueHeaders, body, isBase64Encoded } = value as Record<string, unknown>;
  const isBase64 = isBase64Encoded ?? false;
  if (typeof isBase64 !== 'boolean') throw new MalformedResponse('isBase64Encoded must be true or false');

  const bytes = bodyOf(body ?? '', isBase64);
  const merged = new Map([...headersOf('headers', headers), ...headersOf('multiValueHeaders', multiValueHeaders)]);
  if (bytes.length > 0 && !merged.has('Content-Type')) {
    merged.set('Content-Type', [isBase64 ? 'application/octet-stream' : TEXT_TYPE]);
  }
  return { status: statusOf(statusCode ?? 200), headers: merged, body: bytes };
}

function statusOf(given: unknown): number {
  const isNumeric = typeof given === 'number' || typeof given === 'string';
  if (isNumeric && /^[2-5]\d\d$/.test(String(given))) return Number(given);
  throw new MalformedResponse('statusCode must be a whole number from 200 to 599');
}

function bodyOf(given: unknown, isBase64: boolean): Buffer {
  if (typeof given !== 'string') throw new MalformedResponse('body must be a string');
  if (!isBase64) return Buffer.from(given);
  // Node's decoder skips what it does not understand, which would send the client damaged bytes.
  const digits = given.replace(/\s+/g, '').replace(/==?$/, '');
  if (/[^\w+/-]/.test(digits) || digits.length % 4 === 1) throw new MalformedResponse('body is not valid base64');
  return Buffer.from(digits, 'base64');
}

function headersOf(field: string, given: unknown): Map<string, string[]> {
  const headers = new Map<string, string[]>();
  if (given === undefined || given === null) return headers;
  if (!isMapping(given)) throw new MalformedResponse(`${field} must be an object`);
  for (const [givenName, value] of Object.entries(given)) {
    if (!HEADER_NAME.test(givenName)) throw new MalformedResponse(`${field} has a name that HTTP does not allow`);
    const name = canonicalName(givenName);
    if (value === null || REMOVED.has(name)) continue;
    if (REFUSED.has(name)) throw new MalformedResponse(`a function may not set the header ${name}`);
    if (FRAMING.has(name)) continue;
    const sentName = REMAPPED.has(name) ? `X-Yf-Remapped-${name}` : name;
    const values = headers.get(sentName) ?? [];
    for (const item of [value].flat()) values.push(headerValueOf(name, item));
    headers.set(sentName, values);
  }
  return headers;
}

function headerValueOf(name: string, given: unknown): string {
  if (typeof given === 'object') throw new MalformedResponse(`the header ${name} must be text`);
  const value = headerOfText(String(given));
  if (!HEADER_VALUE.test(value))
    throw new MalformedResponse(`the header ${name} holds a line break or control character`);
  return value;
}
