import type { IncomingHttpHeaders } from 'node:http';
import { decodeSegment } from '../http/target.ts';

const PROTOCOL = 'ire';
const BEARER = 'bearer.';

/** A browser cannot set `Authorization` on a WebSocket, and a URL ends up in logs, so it offers a subprotocol. */
export function tokenOfHandshake(headers: IncomingHttpHeaders): string | undefined {
  const offered = headers['sec-websocket-protocol']?.split(',').map((protocol) => protocol.trim());
  const bearer = offered?.find((protocol) => protocol.startsWith(BEARER));
  return bearer && decodeSegment(bearer.slice(BEARER.length));
}

/** A browser that offers subprotocols gives up unless one of them is chosen. */
export function chooseProtocol(offered: ReadonlySet<string>): string | false {
  return offered.has(PROTOCOL) ? PROTOCOL : ([...offered][0] ?? false);
}
