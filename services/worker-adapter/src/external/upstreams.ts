import { lookup } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import { InvoqError } from '@invoq/protocol';
import { Agent, buildConnector, type Dispatcher } from 'undici';
import type { AddressRule } from './addresses.ts';

/** For an upstream that does not say how long it keeps an idle connection. */
const IDLE_MS = 1000;
/** For one that has been seen to close sooner: a connection is reused only by calls that follow at once. */
const BRIEF_IDLE_MS = 2;
const MAX_REMEMBERED_ORIGINS = 1000;

/** Whether the other side closed or reset the connection. */
function isHangUp(error: unknown): boolean {
  return ['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE'].includes(Object(error).code);
}

/** The rule sees the very addresses that the socket is given, so a second DNS answer cannot get round it. */
function guardedConnector(rule: AddressRule): buildConnector.connector {
  const guardedLookup: LookupFunction = (hostname, options, done) =>
    lookup(hostname, { ...options, all: true }, (error, found) => {
      if (error) return done(error, '');
      const reasons = found.map(({ address }) => rule(hostname, address));
      const allowed = found.filter((_address, index) => reasons[index] === undefined);
      const [first] = allowed;
      if (!first) return done(new InvoqError('forbidden', reasons[0] ?? `${hostname} has no address`), '');
      return options.all ? done(null, allowed) : done(null, first.address, first.family);
    });
  const connect = buildConnector({ lookup: guardedLookup });
  return (options, done) => {
    // A literal address is never looked up.
    const literal = options.hostname.replace(/^\[|\]$/g, '');
    const reason = isIP(literal) ? rule(literal, literal) : undefined;
    if (reason === undefined) connect(options, done);
    else queueMicrotask(() => done(new InvoqError('forbidden', reason), null));
  };
}

/**
 * Pooled connections to the hosts of external functions. A request that meets a connection just as the upstream
 * closes it may or may not have run, so we close idle connections first rather than repeat requests.
 */
export class Upstreams {
  readonly #usual: Agent;
  readonly #brief: Agent;
  readonly #closesEarly = new Set<string>();

  constructor(rule: AddressRule) {
    // Each call brings its own deadline.
    const options = { connect: guardedConnector(rule), headersTimeout: 0, bodyTimeout: 0 };
    this.#usual = new Agent({ ...options, keepAliveTimeout: IDLE_MS });
    this.#brief = new Agent({ ...options, keepAliveTimeout: BRIEF_IDLE_MS, keepAliveMaxTimeout: BRIEF_IDLE_MS });
    this.#usual.on('disconnect', ({ origin }, _targets, error) => {
      if (!isHangUp(error)) return;
      if (this.#closesEarly.size >= MAX_REMEMBERED_ORIGINS) this.#closesEarly.clear();
      this.#closesEarly.add(origin);
    });
  }

  /** Follows no redirect. */
  request(url: URL, options: Omit<Dispatcher.RequestOptions, 'origin' | 'path'>): Promise<Dispatcher.ResponseData> {
    const agent = this.#closesEarly.has(url.origin) ? this.#brief : this.#usual;
    return agent.request({ ...options, origin: url.origin, path: url.pathname + url.search });
  }

  /** Sends a request that is safe to repeat, once more if the upstream hangs up before it answers. */
  requestRepeatable(...[url, options]: Parameters<Upstreams['request']>): Promise<Dispatcher.ResponseData> {
    return this.request(url, options).catch((error) => {
      if (isHangUp(error)) return this.request(url, options);
      throw error;
    });
  }

  async close(): Promise<void> {
    await Promise.all([this.#usual.destroy(), this.#brief.destroy()]);
  }
}
