import { type JetStreamManager, type KV, nanos } from 'nats';
import { API_ERROR, absentOn } from './errors.ts';
import { ensureStream, type JetStream } from './jetstream.ts';
import { type Watcher, watchBucket } from './watch.ts';

export interface BucketOptions {
  /** Entries expire this long after their last write. Watchers are not told. */
  readonly ttlMs?: number;
  /** Whether to apply `ttlMs` to a bucket that exists already. One kind of process should, not all. */
  readonly ownsLimits?: boolean;
}

export interface Entry {
  readonly key: string;
  readonly revision: number;
  /** Undefined once the key is deleted. */
  readonly text: string | undefined;
}

const onConflict = absentOn(API_ERROR.wrongLastSequence, API_ERROR.wrongLastSequenceInFlight);
const NEVER_WRITTEN = [['Nats-Expected-Last-Subject-Sequence', '0']] as const;
const MAX_DUPLICATE_WINDOW_MS = 120_000;

/** A JetStream key-value bucket. Every method rejects with an `InvoqError`. */
export class Bucket {
  readonly name: string;
  readonly #jetStream: JetStream;
  readonly #use: <T>(operation: (opened: { kv: KV; manager: JetStreamManager }) => Promise<T>) => Promise<T>;

  constructor(jetStream: JetStream, name: string, { ttlMs, ownsLimits }: BucketOptions = {}) {
    this.name = name;
    this.#jetStream = jetStream;
    this.#use = jetStream.resource(async ({ client, manager }) => {
      // Without direct gets every read goes to the leader, never to a stale replica.
      const options = { history: 1, replicas: jetStream.replicas, ttl: ttlMs, allow_direct: false };
      const kv = await client.views.kv(name, options);
      if (ttlMs !== undefined && ownsLimits) {
        const duplicate_window = nanos(Math.min(ttlMs, MAX_DUPLICATE_WINDOW_MS));
        await ensureStream(manager, { name: `KV_${name}` }, { max_age: nanos(ttlMs), duplicate_window });
      }
      return { kv, manager };
    });
  }

  /** Undefined for a key that was never written, or has expired. */
  get(key: string): Promise<Entry | undefined> {
    return this.#use(async ({ kv }) => {
      const entry = await kv.get(key);
      return entry
        ? { key, revision: entry.revision, text: entry.operation === 'PUT' ? entry.string() : undefined }
        : undefined;
    });
  }

  put(key: string, text: string): Promise<number> {
    return this.#use(({ kv }) => kv.put(key, text));
  }

  /** Returns the new revision, or undefined when the key has a value already. */
  create(key: string, text: string): Promise<number | undefined> {
    const subject = this.#jetStream.keySubject(this.name, key);
    return this.#use(
      async ({ kv }) =>
        (await this.#jetStream.publisher.publish(subject, text, NEVER_WRITTEN).catch(onConflict)) ??
        // The key may only hold the marker of a deletion, which the client knows how to replace.
        kv.create(key, text).catch(onConflict),
    );
  }

  /** Returns the new revision, or undefined when the key is no longer at `revision`. */
  update(key: string, text: string, revision: number): Promise<number | undefined> {
    return this.#use(({ kv }) => kv.update(key, text, revision).catch(onConflict));
  }

  /** Returns false when the key is no longer at `revision`. */
  delete(key: string, revision?: number): Promise<boolean> {
    return this.#use(({ kv }) =>
      kv.delete(key, { previousSeq: revision }).then(
        () => true,
        (error) => onConflict(error) ?? false,
      ),
    );
  }

  /** Removes a key without leaving a marker, unless it was written after `revision`. Watchers are not told. */
  async erase(key: string, revision: number): Promise<void> {
    const filter = `$KV.${this.name}.${key}`;
    await this.#use(({ manager }) => manager.streams.purge(`KV_${this.name}`, { filter, seq: revision + 1 }));
  }

  /** The values last written under keys that match a subject filter, newest first. */
  newest(filter: string, limit: number): Promise<string[]> {
    return this.#use(async ({ kv, manager }) => {
      // Listing keys creates a consumer, which an empty bucket is not worth.
      if ((await manager.streams.info(`KV_${this.name}`)).state.messages === 0) return [];
      const keys: string[] = [];
      for await (const key of await kv.keys(filter)) keys.push(key);
      const entries = await Promise.all(
        keys
          .slice(-limit)
          .reverse()
          .map((key) => kv.get(key)),
      );
      return entries.flatMap((entry) => (entry?.operation === 'PUT' ? entry.string() : []));
    });
  }

  /** Follows the bucket until the returned function is called, through any number of broker restarts. */
  watch(watcher: Watcher): () => void {
    return watchBucket(this.#jetStream.connection, this.name, watcher, (operation) =>
      this.#use(({ manager }) => operation(manager)),
    );
  }
}
