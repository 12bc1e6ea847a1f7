import { isUtf8 } from 'node:buffer';

const NOT_ASCII = /\P{ASCII}/u;

/** These describe the connection, which is the gateway's and no function's. */
export const FRAMING: ReadonlySet<string> = new Set([
  'Connection',
  'Keep-Alive',
  'Trailer',
  'Transfer-Encoding',
  'Upgrade',
]);

/** `content-MD5` is `Content-Md5`. */
export function canonicalName(name: string): string {
  return name.toLowerCase().replace(/(?<=^|-)[a-z]/g, (letter) => letter.toUpperCase());
}

/** Node holds a header's bytes as one character each. Clients mean them as UTF-8 when they are valid as that. */
export function textOfHeader(value: string): string {
  if (!NOT_ASCII.test(value)) return value;
  const bytes = Buffer.from(value, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : value;
}

export function headerOfText(text: string): string {
  return NOT_ASCII.test(text) ? Buffer.from(text).toString('latin1') : text;
}
