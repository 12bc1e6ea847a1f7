import { randomUUID } from 'node:crypto';
import type { Settings } from '@invoq/config';
import { failed, InvoqError, type JsonText, messageOf, type Outcome, payloadTooLarge, timedOut } from '@invoq/protocol';
import { type AddressRule, addressRule } from './addresses.ts';
import { authHeader, readSecret } from './auth.ts';
import type { Endpoint } from './endpoint.ts';
import { outcomeOfResponse } from './response.ts';
import type { Upstreams } from './upstreams.ts';

export interface ExternalCall {
  readonly functionId: string;
  readonly input: JsonText;
  readonly timeoutMs: number;
  readonly idempotent: boolean;
  readonly traceparent: string;
  readonly baggage: string | undefined;
}

/** The HTTP client sets these; a registration that names them would break the request or the pool. */
const FRAMING_HEADERS = ['content-length', 'transfer-encoding', 'connection', 'keep-alive', 'upgrade', 'expect'];

/** Calls the functions that are only a URL. */
export class ExternalFunctions {
  readonly #settings: Settings;
  readonly #rule: AddressRule;
  readonly #secrets: readonly string[] | undefined;
  #upstreams: Promise<Upstreams> | undefined;

  constructor(settings: Settings) {
    const isSecured = settings.token !== undefined;
    this.#settings = settings;
    this.#rule = addressRule(isSecured ? settings.allowHosts : undefined);
    this.#secrets = isSecured ? settings.secrets : undefined;
  }

  /** Never rejects. Aborting `controller` ends the request. */
  async call(endpoint: Endpoint, call: ExternalCall, controller: AbortController): Promise<Outcome> {
    const timer = setTimeout(() => controller.abort(new InvoqError(timedOut(call.timeoutMs))), call.timeoutMs);
    try {
      return await this.#exchange(endpoint, call, controller.signal);
    } catch (error) {
      if (error instanceof InvoqError) return failed(error.failure);
      // Only the code is shown: the message would give away addresses behind the adapter.
      const cause: string = Object(error).code ?? messageOf(error);
      return failed({ code: 'http_request_failed', message: `The request to the endpoint failed (${cause})` });
    } finally {
      clearTimeout(timer);
    }
  }

  async close(): Promise<void> {
    await (await this.#upstreams)?.close();
  }

  async #exchange(endpoint: Endpoint, call: ExternalCall, signal: AbortSignal): Promise<Outcome> {
    const { url, method = 'POST', auth } = endpoint;
    const secret = auth && readSecret(auth, process.env, this.#secrets);
    const request = { method, headers: headersOf(endpoint, call, secret), body: call.input, signal };
    // The HTTP client is large, and most adapters never need it.
    this.#upstreams ??= import('./upstreams.ts').then(({ Upstreams }) => new Upstreams(this.#rule));
    const upstreams = await this.#upstreams;
    const response = await (call.idempotent
      ? upstreams.requestRepeatable(url, request)
      : upstreams.request(url, request));

    const chunks: Buffer[] = [];
    let bytes = 0;
    for await (const chunk of response.body as AsyncIterable<Buffer>) {
      bytes += chunk.length;
      if (bytes > this.#settings.maxPayloadBytes) return failed(payloadTooLarge('result', this.#settings));
      chunks.push(chunk);
    }
    return outcomeOfResponse(response.statusCode, Buffer.concat(chunks), secret);
  }
}

function headersOf({ headers: given = {}, auth }: Endpoint, call: ExternalCall, secret: string | undefined): string[] {
  const timestamp = Math.floor(Date.now() / 1000);
  const asAscii = (text: string) =>
    text.replace(/[^\x20-\x7e]+/g, (run) => encodeURIComponent(Buffer.from(run).toString()));
  const pairs: (readonly [string, string])[] = [
    ['content-type', 'application/json'],
    ...Object.entries(given),
    ['x-iii-function-path', asAscii(call.functionId)],
    ['x-iii-invocation-id', randomUUID()],
    ['x-iii-timestamp', String(timestamp)],
    ['traceparent', call.traceparent],
  ];
  if (call.baggage !== undefined) pairs.push(['baggage', asAscii(call.baggage)]);
  if (auth && secret !== undefined) pairs.push(authHeader(auth, secret, call.input, timestamp));
  const headers = new Map(pairs.map(([name, value]) => [name.toLowerCase(), value]));
  for (const name of FRAMING_HEADERS) headers.delete(name);
  return [...headers].flat();
}
