import { rejuvenated } from '@invoq/churn';
import type { Headers } from '@invoq/protocol';
import { createInbox, ErrorCode, NatsError } from 'nats';
import type { Connection, Message } from '../connection.ts';

interface Pending {
  readonly resolve: (sequence: number) => void;
  readonly reject: (error: Error) => void;
  readonly timer: NodeJS.Timeout;
}

/**
 * Stores messages in streams. The client's own publish builds a stack trace and a chain of promises for each,
 * which would be much of a job's cost. Errors are the client's, so that they are handled alike.
 */
export class Publisher {
  readonly #connection: Connection;
  readonly #timeoutMs: number;
  readonly #inbox = `${createInbox()}.`;
  #pending = new Map<string, Pending>();
  #count = 0;

  constructor(connection: Connection, timeoutMs: number) {
    this.#connection = connection;
    this.#timeoutMs = timeoutMs;
    connection.subscribe(`${this.#inbox}*`, (message) => this.#onAck(message));
  }

  /** Resolves with the message's sequence in its stream. */
  publish(subject: string, text: string, headers?: Headers): Promise<number> {
    const reply = this.#inbox + this.#count++;
    return new Promise((resolve, reject) => {
      if (!this.#connection.publish(subject, text, reply, headers))
        throw NatsError.errorForCode(ErrorCode.MaxPayloadExceeded);
      const giveUp = () => this.#take(reply)?.reject(NatsError.errorForCode(ErrorCode.Timeout));
      this.#pending = rejuvenated(this.#pending).set(reply, {
        resolve,
        reject,
        timer: setTimeout(giveUp, this.#timeoutMs),
      });
    });
  }

  #onAck({ subject, text }: Message): void {
    if (text === '') return this.#take(subject)?.reject(NatsError.errorForCode(ErrorCode.NoResponders));
    const { seq, error } = JSON.parse(text) as { seq: number; error?: NatsError['api_error'] };
    const pending = this.#take(subject);
    if (error)
      pending?.reject(Object.assign(new NatsError(error.description, String(error.code)), { api_error: error }));
    else pending?.resolve(seq);
  }

  #take(reply: string): Pending | undefined {
    const pending = this.#pending.get(reply);
    this.#pending.delete(reply);
    clearTimeout(pending?.timer);
    return pending;
  }
}
