import { randomBytes } from 'node:crypto';
import { type Connection, overMaxPayload, Requester, type Silence } from '@invoq/bus';
import {
  type CallOptions,
  DEFAULT_TIMEOUT_MS,
  decodeIre,
  type Headers,
  headersFromOptions,
  type JsonText,
  optionsFromHeaders,
  subjects,
  workerFailure,
} from '@invoq/protocol';
import { InvoqError } from './error.ts';
import { errorOf, published } from './failures.ts';

/** The engine enforces every deadline. This much later, for a queue and a cold start, it must have been lost. */
const PATIENCE_MS = 60_000;

/** Requests on an area's public subject. */
export class Calls {
  readonly #connection: Connection;
  readonly #subject: string;
  readonly #waiting = new Set<(error: unknown) => void>();
  #requester: Requester | undefined;

  constructor(connection: Connection, area: string) {
    this.#connection = connection;
    this.#subject = subjects.invoke(area);
  }

  send<Result>(name: string, args: JsonText, options: CallOptions, signal?: AbortSignal): Promise<Result> {
    // Made on the first call, because a connection that only serves may have no right to an inbox.
    // No request names a member, so none is ever asked after.
    this.#requester ??= new Requester(this.#connection, randomBytes(9).toString('hex'), async () => []);
    const requester = this.#requester;
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const request = { subject: this.#subject, name, args, headers: checkedHeaders(options) };
      const id = requester.send(request, (text, silence) => {
        if (silence) return fail(this.#errorOfSilence(silence));
        const response = decodeIre(text);
        if (response.type !== 'response') return fail(new InvoqError('internal_error', 'The answer is not IRE'));
        if (response.name === 'error') return fail(errorOf(workerFailure(response.data)));
        finish();
        resolve(JSON.parse(response.data));
      });
      const finish = () => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
        requester.forget(id);
        this.#waiting.delete(fail);
      };
      const fail = (error: unknown) => {
        finish();
        reject(error);
      };
      const abort = () => fail(signal?.reason);
      const waitMs = (options.timeoutMs ?? DEFAULT_TIMEOUT_MS) + Math.max(options.maxResponseMs ?? 0, PATIENCE_MS);
      const timer = setTimeout(() => fail(stopped(`No answer came within ${waitMs}ms`)), waitMs);
      signal?.addEventListener('abort', abort);
      this.#waiting.add(fail);
    });
  }

  abandonAll(): void {
    for (const fail of this.#waiting) fail(stopped('The connection was closed'));
  }

  #errorOfSilence(silence: Silence): InvoqError {
    switch (silence) {
      case 'offline':
        return new InvoqError('unavailable', 'Not connected to NATS');
      case 'too_large':
        return errorOf(overMaxPayload('input', this.#connection.maxPayload));
      case 'no_responder':
        return new InvoqError('unavailable', `No scheduler listens on ${this.#subject}`);
      case 'lost':
        return stopped('The connection to NATS was lost');
    }
  }
}

const stopped = (cause: string) => new InvoqError('invocation_stopped', `${cause}; the call may have run`);

/** Reads the headers back as the engine will, so that a value no header can hold is refused here. */
function checkedHeaders(options: CallOptions): Headers | undefined {
  const headers = headersFromOptions(options);
  try {
    return headers && headersFromOptions(optionsFromHeaders(headers));
  } catch (error) {
    throw published(error, 'validation_error');
  }
}
