import { once } from 'node:events';
import { type ClientOptions, WebSocket } from 'ws';
import { onCleanup } from './cleanup.ts';
import { until } from './wait.ts';

type SocketOptions = ClientOptions & { protocols?: string[] };

export const bearer = (token?: string): Record<string, string> => (token ? { authorization: `Bearer ${token}` } : {});

function dial(url: string, { protocols, ...options }: SocketOptions): WebSocket {
  const socket = new WebSocket(url, protocols, options).on('error', () => {});
  onCleanup(() => socket.terminate());
  return socket;
}

/** 101 when a WebSocket handshake is accepted, else the refusal's status. */
export function handshakeStatus(url: string, options: SocketOptions = {}): Promise<number | undefined> {
  const socket = dial(url, options);
  return new Promise((resolve, reject) => {
    socket.on('open', () => resolve(101));
    socket.on('unexpected-response', (_request, response) => resolve(response.statusCode));
    socket.on('error', reject);
  });
}

/** A plain WebSocket client of `/ire`. */
export async function ireClient({ api }: { api: string }, options: SocketOptions = {}) {
  const socket = dial(`${api}/ire`, options);
  const frames: string[] = [];
  socket.on('message', (data) => frames.push(data.toString()));
  const closed = new Promise<number>((resolve) => socket.on('close', resolve));
  await once(socket, 'open');

  const messages = () => frames.map((frame) => JSON.parse(frame));
  const send = (message: object | string) =>
    socket.send(typeof message === 'string' ? message : JSON.stringify(message));
  const responseTo = (id: unknown) =>
    until(`the response to ${id}`, () =>
      messages().find((message) => message.type === 'response' && message.id === id),
    );
  let calls = 0;
  return {
    socket,
    frames,
    closed,
    send,
    responseTo,
    events: () => messages().filter(({ type }) => type === 'event'),
    publish: (name: string, data: unknown = null) => send({ type: 'event', id: null, name, data }),
    invoke(name: string, ...data: unknown[]) {
      const id = `call-${++calls}`;
      send({ type: 'invoke', id, name, data });
      return responseTo(id);
    },
  };
}
