import type { Bus } from '@invoq/bus';
import {
  checkArgs,
  checkFunctionId,
  failed,
  type Invocation,
  type Outcome,
  type PayloadLimits,
  refused,
} from '@invoq/protocol';
import { type Functions, versionByTag } from '@invoq/registry';
import { callMetrics, type Log, type Metrics, type RecordCall, type Tracer, traceIdOf } from '@invoq/telemetry';
import type { Directory } from './directory.ts';
import { type Cancel, callScheduler, type OnOutcome } from './scheduler-client.ts';

export interface InvokerContext {
  readonly settings: PayloadLimits;
  readonly bus: Bus;
  readonly directory: Directory;
  readonly functions: Functions;
  readonly metrics: Metrics;
  readonly tracer: Tracer | undefined;
  readonly log: Log;
}

const MAX_SCHEDULERS_TRIED = 3;

/** How every door calls a function: the same limits, routing, retries, trace and metrics for all of them. */
export class Invoker {
  readonly #context: InvokerContext;
  readonly #record: RecordCall;

  constructor(context: InvokerContext) {
    this.#context = context;
    this.#record = callMetrics(context.metrics, 'door');
  }

  /** `onOutcome` is called once unless cancelled, and never before this returns. `door` names the span. */
  invoke(door: string, invocation: Invocation, onOutcome: OnOutcome): Cancel {
    const { tracer, log } = this.#context;
    const { functionId } = invocation;
    const startedAt = performance.now();
    const span = tracer?.start(`${door} ${functionId}`, invocation.options.traceparent, {
      kind: 'server',
      attributes: { 'faas.name': functionId, 'invoq.door': door },
    });
    const traced = span
      ? { ...invocation, options: { ...invocation.options, traceparent: span.traceparent } }
      : invocation;

    const cancel = this.route(traced, (outcome) => {
      const elapsedMs = performance.now() - startedAt;
      const failure = outcome.ok ? undefined : outcome.failure;
      const { node, qos = 'standard' } = outcome.report;
      span?.end(failure);
      this.#record(node !== undefined || this.exists(functionId) ? functionId : undefined, qos, outcome, elapsedMs);
      if (log.isLevelEnabled('debug')) {
        const { traceparent, requestId } = traced.options;
        const ids = { trace_id: traceIdOf(traceparent), invocation_id: requestId };
        log.debug({ door, function: functionId, ...ids, ms: elapsedMs, error: failure?.code }, 'call');
      }
      onOutcome(outcome);
    });
    if (!span) return cancel;
    return () => {
      cancel();
      span.end();
    };
  }

  /** The same as a promise, which never rejects. */
  call(door: string, invocation: Invocation, signal?: AbortSignal): Promise<Outcome> {
    return new Promise((resolve) => {
      const giveUp = () => {
        cancel();
        resolve(refused('invocation_stopped', 'The caller gave up'));
      };
      const cancel = this.invoke(door, invocation, (outcome) => {
        signal?.removeEventListener('abort', giveUp);
        resolve(outcome);
      });
      if (signal?.aborted) giveUp();
      else signal?.addEventListener('abort', giveUp, { once: true });
    });
  }

  /** Whether this area knows the function, as uploaded code or from a worker. */
  exists(functionId: string): boolean {
    const { functions, directory } = this.#context;
    return functions.get(functionId) !== undefined || directory.offers.get(functionId) !== undefined;
  }

  /** Delivers a call to its owner, without a span or metrics of its own. */
  route(invocation: Invocation, onOutcome: OnOutcome): Cancel {
    const { bus, directory, settings } = this.#context;
    let requestId = 0;
    let cancelled = false;
    const answerSoon = (outcome: Outcome) => queueMicrotask(() => cancelled || onOutcome(outcome));

    const send = (attempt: number) => {
      const owner = directory.ownerOf(invocation.functionId);
      if (!owner) {
        return answerSoon(
          refused(
            'unavailable',
            bus.connection.connected ? 'No scheduler is running in this area' : 'Not connected to NATS',
          ),
        );
      }
      requestId = callScheduler(bus, owner.id, invocation, (outcome, silence) => {
        // No need to wait for its lease: if it is alive after all, its next heartbeat brings it back.
        if (silence === 'no_responder') directory.removeMember(owner.id);
        const mayRepeat = silence === 'no_responder' || (silence === 'lost' && this.#isIdempotent(invocation));
        if (mayRepeat && attempt < MAX_SCHEDULERS_TRIED) send(attempt + 1);
        else onOutcome(outcome);
      });
    };

    const fault = checkFunctionId(invocation.functionId, settings) ?? checkArgs(invocation.args, settings);
    if (fault) answerSoon(failed(fault));
    else send(1);
    return () => {
      cancelled = true;
      bus.cancel(requestId);
    };
  }

  #isIdempotent({ functionId, options }: Invocation): boolean {
    if (options.async) return options.idempotencyKey !== undefined;
    const record = this.#context.functions.get(functionId);
    const terms = record ? versionByTag(record, options.tag) : this.#context.directory.offers.get(functionId);
    return terms?.idempotent ?? false;
  }
}
