import { EventEmitter } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { InputError } from '@invoq/input';
import { type Headers, InvoqError, longerThan } from '@invoq/protocol';
import {
  connect,
  Events,
  type Msg,
  type MsgHdrs,
  type NatsConnection,
  headers as natsHeaders,
  type Subscription,
} from 'nats';
import {
  connectionOptions,
  describeServers,
  lastingCause,
  type NatsOptions,
  passingCause,
  RECONNECT_WAIT_MS,
} from './connect.ts';
import { SendBuffer } from './send-buffer.ts';

export interface Message {
  readonly subject: string;
  /** Empty when the sender wants no answer. */
  readonly reply: string;
  readonly text: string;
  readonly headers: Headers | undefined;
  /** The code of a message from the broker itself, such as 503 for "no responders"; else 0. */
  readonly status: number;
}

export type Unsubscribe = () => void;

interface Listener {
  readonly subject: string;
  readonly queue: string | undefined;
  readonly onMessage: (message: Message) => void;
  subscription?: Subscription;
}

interface Outgoing {
  readonly subject: string;
  readonly text: string;
  readonly reply: string | undefined;
  readonly headers: MsgHdrs | undefined;
}

interface ConnectionEvents {
  /** The first connection and each later one. */
  connected: [];
  disconnected: [];
  /** Once, when the first attempt to connect fails. */
  waiting: [reason: string];
  /** A listener threw, or the broker refused something. The connection goes on. */
  fault: [error: unknown];
}

/** A NATS connection that outlives its broker. It can be subscribed to before it is open. */
export class Connection extends EventEmitter<ConnectionEvents> {
  readonly #options: NatsOptions;
  readonly #listeners = new Set<Listener>();
  readonly #sendBuffer = new SendBuffer();
  #nats: NatsConnection | undefined;
  #connected = false;
  #closed = false;
  #outbox: Outgoing[] = [];

  constructor(options: NatsOptions) {
    super();
    this.setMaxListeners(0);
    this.#options = options;
  }

  get connected(): boolean {
    return this.#connected;
  }

  /** The broker's `max_payload`, which counts headers too. */
  get maxPayload(): number {
    return this.#nats?.info?.max_payload ?? Number.POSITIVE_INFINITY;
  }

  get serverVersion(): string {
    return this.#nats?.info?.version ?? '';
  }

  get servers(): string {
    return describeServers(this.#options);
  }

  /** For the JetStream modules of this library. Throws `unavailable` while there is no broker. */
  get nats(): NatsConnection {
    if (!this.#nats || !this.#connected) throw new InvoqError('unavailable', 'Not connected to NATS');
    return this.#nats;
  }

  /** Resolves once connected. With `wait` it tries without limit, unless waiting cannot help. */
  async open({ wait }: { wait: boolean }): Promise<void> {
    const options = connectionOptions(this.#options);
    for (let attempt = 1; !this.#nats; attempt++) {
      if (this.#closed) throw new InvoqError('unavailable', 'The connection to NATS was closed');
      try {
        this.#nats = await connect(options);
      } catch (error) {
        const lasting = lastingCause(error, this.servers);
        if (lasting) throw new InputError(lasting);
        const reason = `Cannot reach NATS at ${this.servers} (${passingCause(error, options)})`;
        if (!wait) throw new InvoqError('unavailable', reason);
        if (attempt === 1) this.emit('waiting', reason);
        await delay(RECONNECT_WAIT_MS);
      }
    }
    for (const listener of this.#listeners) this.#attach(listener);
    void this.#followStatus(this.#nats);
    this.#setConnected(true);
  }

  subscribe(subject: string, onMessage: Listener['onMessage'], { queue }: { queue?: string } = {}): Unsubscribe {
    const listener: Listener = { subject, queue, onMessage };
    this.#listeners.add(listener);
    this.#attach(listener);
    return () => {
      this.#listeners.delete(listener);
      // The broker may have chosen this member of a queue for a message that is still on its way.
      if (queue && this.#connected) listener.subscription?.drain().catch(() => {});
      else listener.subscription?.unsubscribe();
    };
  }

  /** Ends the subscriptions to a subject. Unlike unsubscribing, it first hands over what the broker has sent already. */
  async drain(subject: string): Promise<void> {
    const listeners = [...this.#listeners].filter((listener) => listener.subject === subject);
    for (const listener of listeners) this.#listeners.delete(listener);
    await Promise.all(listeners.map(({ subscription }) => subscription?.drain()));
  }

  /**
   * Messages leave in order, in one write at the end of this turn of the event loop.
   * Returns false for one that exceeds `max_payload`. One sent while disconnected is dropped, as core NATS may.
   */
  publish(subject: string, text: string, reply?: string, headers?: Headers): boolean {
    if (longerThan(text, this.maxPayload - (headers ? sizeOf(headers) : 0))) return false;
    if (!this.#connected) return true;
    const outgoing = { subject, text, reply, headers: headers && toNatsHeaders(headers) };
    if (this.#outbox.push(outgoing) === 1) setImmediate(this.#endTurn);
    return true;
  }

  /** Resolves when the broker has everything sent so far, and all it had sent to us has been handled. */
  async flush(): Promise<void> {
    this.#send();
    await this.nats.flush();
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.race([this.flush().catch(() => {}), delay(1000, undefined, { ref: false })]);
    this.#connected = false;
    await this.#nats?.close();
  }

  readonly #endTurn = (): void => {
    // The client has copied what it was given in earlier turns: it does so by the next microtask.
    this.#sendBuffer.rewind();
    this.#send();
  };

  #send(): void {
    const outbox = this.#outbox;
    this.#outbox = [];
    if (!this.#connected) return;
    for (const outgoing of outbox) {
      try {
        this.#nats?.publish(outgoing.subject, this.#sendBuffer.encode(outgoing.text), outgoing);
      } catch (error) {
        this.emit('fault', error);
      }
    }
  }

  #attach(listener: Listener): void {
    if (this.#closed) return;
    listener.subscription = this.#nats?.subscribe(listener.subject, {
      queue: listener.queue,
      callback: (error, message) => {
        try {
          if (error) throw error;
          listener.onMessage(new ReceivedMessage(message));
        } catch (fault) {
          // An exception here would unwind the client's parser and lose the messages behind this one.
          this.emit('fault', fault);
        }
      },
    });
  }

  async #followStatus(nats: NatsConnection): Promise<void> {
    for await (const { type, data } of nats.status()) {
      if (type === Events.Disconnect) this.#setConnected(false);
      else if (type === Events.Reconnect) this.#setConnected(true);
      else if (type === Events.Error) this.emit('fault', new Error(`NATS reported ${data}`));
    }
  }

  #setConnected(connected: boolean): void {
    if (this.#connected === connected) return;
    this.#connected = connected;
    this.emit(connected ? 'connected' : 'disconnected');
  }
}

class ReceivedMessage implements Message {
  readonly #message: Msg;
  readonly text: string;

  constructor(message: Msg) {
    this.#message = message;
    const { buffer, byteOffset, byteLength } = message.data;
    this.text = Buffer.from(buffer, byteOffset, byteLength).toString();
  }

  get subject(): string {
    return this.#message.subject;
  }

  get reply(): string {
    return this.#message.reply ?? '';
  }

  get status(): number {
    return this.#message.headers?.code ?? 0;
  }

  get headers(): Headers | undefined {
    const headers = this.#message.headers;
    return headers && Array.from(headers, ([name, values]) => [name, values.at(-1) ?? '']);
  }
}

function toNatsHeaders(headers: Headers): MsgHdrs {
  const result = natsHeaders();
  for (const [name, value] of headers) result.append(name, value);
  return result;
}

function sizeOf(headers: Headers): number {
  const framing = 'NATS/1.0\r\n\r\n'.length + headers.length * ': \r\n'.length;
  return headers.reduce((bytes, [name, value]) => bytes + name.length + Buffer.byteLength(value), framing);
}
