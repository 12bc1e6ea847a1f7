import { randomUUID } from 'node:crypto';
import { rejuvenated } from '@invoq/churn';
import type { Cancel, OnOutcome } from '@invoq/cluster';
import {
  type CallOptions,
  DEFAULT_TIMEOUT_MS,
  type Failure,
  failed,
  failure,
  inputOf,
  JSON_NULL,
  type JsonText,
  jsonMembers,
  jsonObject,
  longerThan,
  type Outcome,
  payloadTooLarge,
  roundMs,
  succeeded,
  workerFailure,
} from '@invoq/protocol';
import { newTraceparent } from '@invoq/telemetry';
import { type Frame, invokeFrame } from '../frames.ts';
import type { Peer } from '../peer.ts';
import type { Port } from '../port.ts';
import type { Offering } from '../registrations/offerings.ts';

export interface ServedCall {
  readonly offering: Offering;
  readonly args: JsonText;
  readonly options: CallOptions;
  readonly enforcesFormats: boolean;
}

interface Running {
  /** Without an outcome the call is only forgotten. */
  readonly finish: (outcome?: Outcome) => void;
  readonly request: AbortController | undefined;
}

/** The calls that one worker is running, on its socket or at the URL of an external function. */
export class ServedCalls {
  readonly #port: Port;
  readonly #peer: Peer;
  readonly #onFinish: () => void;
  #running = new Map<string, Running>();

  constructor(port: Port, peer: Peer, onFinish: () => void) {
    this.#port = port;
    this.#peer = peer;
    this.#onFinish = onFinish;
  }

  get count(): number {
    return this.#running.size;
  }

  start({ offering, args, options, enforcesFormats }: ServedCall, onOutcome: OnOutcome): Cancel {
    const { recordCall, external } = this.#port;
    const { offer, formats, endpoint } = offering;
    const startedAt = performance.now();
    const input = inputOf(args);
    const trace = { traceparent: options.traceparent ?? newTraceparent(), baggage: options.baggage };
    // Ours, not the caller's: two callers may have chosen the same id.
    const id = randomUUID();

    const finish = (given?: Outcome) => {
      if (!this.#running.delete(id)) return;
      const mismatch = given?.ok && enforcesFormats ? formats.check('response_format', given.result) : undefined;
      const outcome = mismatch ? failed(mismatch) : given;
      if (outcome) {
        if (options.traceparent === undefined) outcome.report.traceparent = trace.traceparent;
        outcome.report.durationMs = roundMs(performance.now() - startedAt);
        recordCall(offer.id, options.qos ?? 'standard', outcome, outcome.report.durationMs);
        onOutcome(outcome);
      }
      this.#onFinish();
    };
    const request = endpoint && new AbortController();
    this.#running = rejuvenated(this.#running).set(id, { finish, request });

    const mismatch = enforcesFormats ? formats.check('request_format', input) : undefined;
    if (mismatch) {
      finish(failed(mismatch));
    } else if (endpoint && request) {
      const timeoutMs = options.timeoutMs ?? offer.timeout_ms ?? DEFAULT_TIMEOUT_MS;
      const call = { functionId: offer.id, input, timeoutMs, idempotent: offer.idempotent ?? false, ...trace };
      void external.call(endpoint, call, request).then(finish);
    } else {
      this.#peer.send(invokeFrame(id, offer.id, input, metadataOf(options), trace));
    }
    return () => {
      request?.abort();
      finish();
    };
  }

  /** Takes an `invocationresult`. One with an unknown id is late, or meant for an earlier connection. */
  onResult(frame: Frame): void {
    const id = frame.fields.invocation_id;
    const running = typeof id === 'string' ? this.#running.get(id) : undefined;
    running?.finish(this.#outcomeOf(frame));
  }

  /** A request to an external function needs no socket, so it runs on. */
  failAll(cause: Failure): void {
    for (const { finish, request } of this.#running.values()) if (!request) finish(failed(cause));
  }

  #outcomeOf({ text, fields: { error }, fault }: Frame): Outcome {
    if (fault) return failed(failure('execution_error', `The worker's answer is unusable: ${fault.message}`));
    const isError = error !== undefined && error !== null;
    const value = jsonMembers(text).get(isError ? 'error' : 'result') ?? JSON_NULL;
    const { settings } = this.#port.platform;
    if (longerThan(value, settings.maxPayloadBytes)) return failed(payloadTooLarge('result', settings));
    if (!isError) return succeeded(value);
    const cause = workerFailure(value);
    // To a scheduler `busy` means that the call never started, and it would run the call again.
    return failed(cause.code === 'busy' ? { ...cause, code: 'execution_error' } : cause);
  }
}

/** A job's handler also learns its id, which is the same on every attempt, and which attempt this is. */
function metadataOf({ metadata, requestId, attempt }: CallOptions): JsonText | undefined {
  if (attempt === undefined || (metadata !== undefined && !metadata.trimStart().startsWith('{'))) return metadata;
  const given = jsonMembers(metadata ?? JSON_NULL);
  given.delete('request_id');
  given.delete('attempt');
  return jsonObject({ request_id: requestId, attempt }, Object.fromEntries(given));
}
