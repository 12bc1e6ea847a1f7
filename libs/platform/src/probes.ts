import type { IncomingHttpHeaders } from 'node:http';
import { isRoot } from '@invoq/access';
import { createListener, listen } from './listener.ts';
import type { Platform, Service } from './platform.ts';

export interface ProbeAnswer {
  readonly status: number;
  readonly contentType: string;
  readonly body: string;
}

const PROBE_PATHS = ['/healthz', '/readyz', '/metrics'] as const;

const plain = (status: number, text: string) => ({
  status,
  contentType: 'text/plain; charset=utf-8',
  body: `${text}\n`,
});

/** The same answers on the API port and on `--probe-port`. */
export async function answerProbe(
  platform: Platform,
  path: string,
  headers: IncomingHttpHeaders,
): Promise<ProbeAnswer> {
  if (path === '/healthz') return plain(200, 'ok');
  if (path === '/readyz') {
    const reason = platform.health.notReadyReason();
    return reason === undefined ? plain(200, 'ready') : plain(503, reason);
  }
  if (path !== '/metrics') return plain(404, `Try ${PROBE_PATHS.join(', ')}`);
  const admission = platform.access.admit(headers);
  if (!admission.principal)
    return plain(admission.failure.code === 'unauthorized' ? 401 : 403, admission.failure.message);
  if (!isRoot(admission.principal)) return plain(403, 'Metrics need an admin token without a prefix');
  return { status: 200, contentType: platform.metrics.contentType, body: await platform.metrics.render() };
}

export async function startProbeServer(platform: Platform, port: number): Promise<Service> {
  const server = createListener(platform.settings, { headersTimeout: 10_000 }, async (request, response) => {
    const path = request.url?.split('?')[0] ?? '';
    const { status, contentType, body } = await answerProbe(platform, path, request.headers);
    response.writeHead(status, { 'content-type': contentType }).end(body);
  });
  return {
    addresses: { probes: await listen(server, platform.settings, port, '--probe-port') },
    drain: async () => {},
    async close() {
      server.close();
      server.closeAllConnections();
    },
  };
}
