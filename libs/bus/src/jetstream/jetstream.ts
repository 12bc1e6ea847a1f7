import type { JetStreamClient, JetStreamManager, StreamConfig } from 'nats';
import type { Connection } from '../connection.ts';
import { API_ERROR, absentOn, isApiError, storeFailure } from './errors.ts';
import { Publisher } from './publisher.ts';

export interface JetStreamOptions {
  readonly domain?: string;
  readonly replicas: number;
}

export interface Clients {
  readonly client: JetStreamClient;
  readonly manager: JetStreamManager;
}

const REQUEST_TIMEOUT_MS = 3000;

/** The durable side of the bus, shared by buckets, object stores and work queues. */
export class JetStream {
  readonly connection: Connection;
  readonly replicas: number;
  readonly publisher: Publisher;
  readonly #domain: string | undefined;

  constructor(connection: Connection, { domain, replicas }: JetStreamOptions) {
    this.connection = connection;
    this.replicas = replicas;
    this.publisher = new Publisher(connection, REQUEST_TIMEOUT_MS);
    this.#domain = domain;
  }

  /** The configured domain, else the connected server's; empty when there is none. */
  get domain(): string {
    return this.#domain ?? (this.connection.nats.info as { domain?: string } | undefined)?.domain ?? '';
  }

  get apiPrefix(): string {
    return this.#domain ? `$JS.${this.#domain}.API` : '$JS.API';
  }

  /** Where a bucket's key is written. Another domain is reached through its API. */
  keySubject(bucket: string, key: string): string {
    return `${this.#domain ? `${this.apiPrefix}.` : ''}$KV.${bucket}.${key}`;
  }

  /**
   * Returns a function that runs operations on a lazily opened resource and maps their errors to `InvoqError`.
   * The resource is opened again after a reconnect or a failure, since the broker may have come back without it.
   */
  resource<Resource>(
    open: (clients: Clients) => Promise<Resource>,
  ): <T>(operation: (resource: Resource) => Promise<T>) => Promise<T> {
    let opened: Promise<Resource> | undefined;
    this.connection.on('connected', () => {
      opened = undefined;
    });
    return async (operation) => {
      try {
        const nats = this.connection.nats;
        const options = { domain: this.#domain, timeout: REQUEST_TIMEOUT_MS, checkAPI: false };
        opened ??= nats.jetstreamManager(options).then((manager) => open({ client: nats.jetstream(options), manager }));
        return await operation(await opened);
      } catch (error) {
        const failure = storeFailure(error);
        if (failure.failure.code === 'unavailable') opened = undefined;
        throw failure;
      }
    };
  }
}

/** Creates the stream, or brings the `limits` of an existing one up to date. */
export async function ensureStream(
  manager: JetStreamManager,
  config: Partial<StreamConfig> & { name: string },
  limits: Partial<StreamConfig>,
): Promise<void> {
  const existing = await manager.streams.info(config.name).catch(absentOn(API_ERROR.streamNotFound));
  const apply = (wanted: Partial<StreamConfig>) =>
    existing ? manager.streams.update(config.name, wanted) : manager.streams.add({ ...config, ...wanted });
  if (Object.entries(limits).every(([key, value]) => existing?.config[key as keyof StreamConfig] === value)) return;
  try {
    await apply(limits);
  } catch (error) {
    // `max_bytes` reserves disk. Where the server has less, its own limit bounds the stream instead.
    if (!isApiError(error, API_ERROR.notEnoughStorage)) throw error;
    await apply({ ...limits, max_bytes: -1 });
  }
}
