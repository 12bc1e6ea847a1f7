import { setTimeout as delay } from 'node:timers/promises';
import { AckPolicy, createInbox, DeliverPolicy, type JetStreamManager, nanos } from 'nats';
import type { Connection, Message } from '../connection.ts';
import type { Entry } from './bucket.ts';
import { deliveryInfo } from './delivery-info.ts';

export interface Watcher {
  /** Every key's latest entry follows. A key that is missing by `onSnapshotEnd` no longer exists. */
  onSnapshotStart(): void;
  onEntry(entry: Entry): void;
  onSnapshotEnd(): void;
  /** The watch goes on trying. */
  onFailure(error: unknown): void;
}

type WithManager = <T>(operation: (manager: JetStreamManager) => Promise<T>) => Promise<T>;

const HEARTBEAT_MS = 1000;
const SILENCE_MS = 4 * HEARTBEAT_MS;
const RETRY_MS = 250;

/**
 * Any doubt (a reconnect, a gap, silence) starts a new snapshot. The client's own watcher resumes from a sequence
 * instead, which misses keys that were purged meanwhile and stalls on a bucket that was created anew.
 */
export function watchBucket(
  connection: Connection,
  bucket: string,
  watcher: Watcher,
  withManager: WithManager,
): () => void {
  const stopped = new AbortController();
  void (async () => {
    while (!stopped.signal.aborted) {
      await followUntilDoubt(connection, bucket, watcher, withManager, stopped.signal).catch(watcher.onFailure);
      await delay(RETRY_MS, undefined, { ref: false });
    }
  })();
  return () => stopped.abort();
}

async function followUntilDoubt(
  connection: Connection,
  bucket: string,
  watcher: Watcher,
  withManager: WithManager,
  stopped: AbortSignal,
): Promise<void> {
  let doubt = () => {};
  const doubted = new Promise<void>((resolve) => {
    doubt = resolve;
  });
  const silence = setTimeout(doubt, SILENCE_MS).unref();
  const keyPrefix = `$KV.${bucket}.`;
  let delivered = 0;
  let phase: 'before' | 'snapshot' | 'live' = 'before';

  const advance = (caughtUp: boolean, entry?: Entry) => {
    if (phase === 'before') watcher.onSnapshotStart();
    if (entry) watcher.onEntry(entry);
    if (phase !== 'live' && caughtUp) watcher.onSnapshotEnd();
    phase = caughtUp || phase === 'live' ? 'live' : 'snapshot';
  };

  const receive = (message: Message) => {
    silence.refresh();
    const header = (name: string) => message.headers?.find(([key]) => key === name)?.[1];
    if (message.status !== 0) {
      const flowControl = message.reply || header('Nats-Consumer-Stalled');
      if (flowControl) return void connection.publish(flowControl, '');
      // An idle heartbeat: the consumer has nothing more, so we are either complete or have missed something.
      return Number(header('Nats-Last-Consumer')) === delivered ? advance(true) : doubt();
    }
    const { consumerSequence, streamSequence, pending } = deliveryInfo(message.reply);
    if (consumerSequence !== delivered + 1) return doubt();
    delivered++;
    const text = header('KV-Operation') ? undefined : message.text;
    advance(pending === 0, { key: message.subject.slice(keyPrefix.length), revision: streamSequence, text });
  };

  const inbox = createInbox();
  const unsubscribe = connection.subscribe(inbox, receive);
  connection.once('disconnected', doubt);
  stopped.addEventListener('abort', doubt);
  try {
    const consumer = await withManager((manager) =>
      manager.consumers.add(`KV_${bucket}`, {
        deliver_subject: inbox,
        deliver_policy: DeliverPolicy.LastPerSubject,
        filter_subject: `${keyPrefix}>`,
        ack_policy: AckPolicy.None,
        flow_control: true,
        idle_heartbeat: nanos(HEARTBEAT_MS),
        // The broker removes the consumer this long after we unsubscribe or die, so none pile up.
        inactive_threshold: nanos(2 * HEARTBEAT_MS),
        mem_storage: true,
        num_replicas: 1,
      }),
    );
    if (consumer.num_pending === 0 && consumer.delivered.consumer_seq === 0) advance(true);
    await doubted;
  } finally {
    clearTimeout(silence);
    unsubscribe();
    connection.off('disconnected', doubt);
    stopped.removeEventListener('abort', doubt);
  }
}
