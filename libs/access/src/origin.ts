import type { IncomingHttpHeaders } from 'node:http';

export function isLoopback(hostname: string): boolean {
  return /^(localhost|.+\.localhost|127(\.\d{1,3}){3}|\[?::1\]?)$/i.test(hostname);
}

/**
 * Why a request looks as if a web page elsewhere sent it; undefined when it does not.
 * `Host` catches DNS rebinding, and is checked only on a loopback listener, since any other has names we do not know.
 */
export function foreignReason(
  headers: IncomingHttpHeaders,
  { onLoopback }: { onLoopback: boolean },
): string | undefined {
  const { host, origin } = headers;
  if (onLoopback && host !== undefined && !isLoopback(host.replace(/:\d+$/, ''))) {
    return 'Open mode accepts only a loopback Host; start with --token to serve other names';
  }
  const isOwnPage = origin === undefined || origin === `http://${host}` || origin === `https://${host}`;
  // A page can send a GET with no Origin, through an image or a link, but the browser still says where it came from.
  const site = headers['sec-fetch-site'];
  if (!isOwnPage || site === 'cross-site' || site === 'same-site') {
    return 'Open mode refuses requests from other web origins; start with --token to allow them';
  }
  return undefined;
}
