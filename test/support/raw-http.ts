import { once } from 'node:events';
import * as http from 'node:http';
import * as https from 'node:https';
import { connect } from 'node:net';
import { onCleanup } from './cleanup.ts';

export interface RawRequest extends https.RequestOptions {
  body?: string | Uint8Array;
}

/** Starts a request and resolves with the response's head. It is on a connection of its own unless given an agent. */
export async function openRequest(url: string, { body, ...options }: RawRequest = {}): Promise<http.IncomingMessage> {
  const method = body === undefined ? 'GET' : 'POST';
  const request = (url.startsWith('https') ? https : http).request(url, { method, agent: false, ...options });
  request.end(body);
  const [response] = await once(request, 'response');
  request.on('error', () => {});
  return response;
}

/** Unlike `fetch`, it sends any header, follows nothing and unpacks nothing. */
export async function rawRequest(url: string, options?: RawRequest) {
  const response = await openRequest(url, options);
  const bytes = Buffer.concat(await response.toArray());
  return { status: response.statusCode, headers: response.headers, bytes, text: bytes.toString() };
}

/** A stream of JSON lines. `lines` fills as they come. */
export async function openLines(url: string, options?: RawRequest) {
  const response = await openRequest(url, options);
  onCleanup(() => response.destroy());
  const stream = { response, text: '', hasEnded: false, lines: [] as Record<string, unknown>[] };
  let unread = '';
  response.setEncoding('utf8').on('data', (text: string) => {
    stream.text += text;
    const lines = (unread + text).split('\n');
    unread = lines.pop() ?? '';
    stream.lines.push(...lines.filter(Boolean).map((line) => JSON.parse(line)));
  });
  response.on('end', () => {
    stream.hasEnded = true;
  });
  return stream;
}

/** A TCP connection to a URL's port, for requests that no HTTP client would send. */
export async function openSocket(url: string) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1');
  onCleanup(() => socket.destroy());
  const peer = { socket, received: '', isClosed: false };
  socket.on('data', (bytes) => {
    peer.received += bytes.toString('latin1');
  });
  socket.on('error', () => {});
  socket.on('close', () => {
    peer.isClosed = true;
  });
  await once(socket, 'connect');
  return peer;
}
