import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { onCleanup } from './cleanup.ts';

type Attributes = Record<string, unknown>;

export interface CollectedSpan {
  readonly name: string;
  readonly traceId: string;
  readonly spanId: string;
  readonly parentSpanId?: string;
  readonly status?: { readonly code?: number; readonly message?: string };
  readonly startTimeUnixNano: string;
  readonly endTimeUnixNano: string;
  readonly attributes: Attributes;
  readonly resource: Attributes;
}

const flatten = (attributes: { key: string; value: object }[] = []): Attributes =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

function spansOf(body: Buffer): CollectedSpan[] {
  const spans: CollectedSpan[] = [];
  for (const { resource, scopeSpans } of JSON.parse(body.toString()).resourceSpans) {
    for (const scope of scopeSpans) {
      for (const span of scope.spans) {
        spans.push({ ...span, attributes: flatten(span.attributes), resource: flatten(resource?.attributes) });
      }
    }
  }
  return spans;
}

/** Returns the URL of a loopback server that ends with the test. */
export async function serveHttp(onRequest: RequestListener): Promise<string> {
  const server = createServer(onRequest);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** An OTLP receiver. It reads spans out of JSON, and keeps any other request as it came. */
export async function startCollector() {
  const spans: CollectedSpan[] = [];
  const requests: { path?: string; headers: IncomingHttpHeaders; body: Buffer }[] = [];
  const url = await serveHttp(async (request, response) => {
    const body = await buffer(request);
    requests.push({ path: request.url, headers: request.headers, body });
    if (request.headers['content-type'] === 'application/json') spans.push(...spansOf(body));
    response.end();
  });

  /** Each span under a parent as its path from there, such as `invoke add > execute`, sorted. */
  function pathsUnder(parentSpanId: string | undefined, traceId: string): string[] {
    return spans
      .filter((span) => span.traceId === traceId && span.parentSpanId === parentSpanId)
      .flatMap(({ name, spanId }) => [name, ...pathsUnder(spanId, traceId).map((path) => `${name} > ${path}`)])
      .sort();
  }

  return { url, spans, requests, pathsUnder, env: { OTEL_EXPORTER_OTLP_ENDPOINT: url, OTEL_BSP_SCHEDULE_DELAY: '20' } };
}

export type Collector = Awaited<ReturnType<typeof startCollector>>;
