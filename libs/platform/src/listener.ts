import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import * as http from 'node:http';
import * as https from 'node:https';
import type { AddressInfo } from 'node:net';
import type { Settings } from '@invoq/config';
import { InputError } from '@invoq/input';
import { messageOf } from '@invoq/protocol';

type ListenerSettings = Pick<Settings, 'host' | 'tlsCert' | 'tlsKey'>;

/** An HTTP server, with TLS when the settings have a certificate. */
export function createListener(
  { tlsCert, tlsKey }: ListenerSettings,
  options: http.ServerOptions,
  onRequest?: http.RequestListener,
): http.Server {
  if (tlsCert === undefined && tlsKey === undefined) return http.createServer(options, onRequest);
  if (tlsCert === undefined || tlsKey === undefined) throw new InputError('--tls-cert and --tls-key go together');
  try {
    return https.createServer({ ...options, cert: readFileSync(tlsCert), key: readFileSync(tlsKey) }, onRequest);
  } catch (error) {
    throw new InputError(`Cannot use --tls-cert and --tls-key: ${messageOf(error)}`);
  }
}

/** Returns the server's URL. A failure names `flag`, the setting that the port came from. */
export async function listen(
  server: http.Server,
  { host }: ListenerSettings,
  port: number,
  flag: string,
): Promise<string> {
  try {
    await once(server.listen({ port, host, backlog: 4096 }), 'listening');
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === 'EADDRINUSE') throw new InputError(`Port ${port} is already in use; choose another with ${flag}`);
    throw new InputError(`Cannot listen on ${host}:${port} (${code}); check --host and ${flag}`);
  }
  const scheme = server instanceof https.Server ? 'https' : 'http';
  return `${scheme}://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`;
}
