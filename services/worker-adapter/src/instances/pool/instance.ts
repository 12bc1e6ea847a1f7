import { randomUUID } from 'node:crypto';
import type { IncomingCall } from '@invoq/bus';
import { rejuvenated } from '@invoq/churn';
import type { Platform } from '@invoq/platform';
import {
  BUSY,
  type CallOptions,
  failed,
  failure,
  failureOf,
  InvoqError,
  inputOf,
  type Outcome,
  roundMs,
  timedOut,
} from '@invoq/protocol';
import type { RecordCall, Span } from '@invoq/telemetry';
import type { Backend, Ending, Executor, ExecutorListener, Program } from '../executor.ts';
import { Capture } from '../output/capture.ts';
import type { OutputLog } from '../output/output-log.ts';
import { onSystemClock, Pace, PIPELINE_DEPTH, SHORTEST_TIMEOUT_MS, START_WITHIN_MS } from './pipelining.ts';
import type { Holder, Phase } from './room.ts';
import type { Size } from './size.ts';

const STANDARD_PRIORITY = 1;
/** For this long after an urgent call, less urgent ones do not lower the instance's priority. */
const PRIORITY_MEMORY_MS = 1000;
/** A token outlasts its call by this much, for clocks that differ. */
const TOKEN_MARGIN_MS = 30_000;

export interface InstanceHost {
  readonly platform: Pick<Platform, 'settings' | 'log' | 'access' | 'tracer'>;
  readonly output: OutputLog;
  readonly recordCall: RecordCall;
  /** Its phase or its slots have changed. After `stopping` it must get no more calls. */
  changed(instance: Instance): void;
  served(instance: Instance): void;
  crashed(instance: Instance, ending: Ending): void;
  gone(instance: Instance): void;
}

export interface InstancePlan extends Program {
  readonly size: Size;
  readonly backend: Backend;
  readonly pinned: boolean;
  readonly priority: number | undefined;
}

interface Call {
  readonly incoming: IncomingCall;
  readonly options: CallOptions;
  readonly arrivedAt: number;
  readonly capture: Capture | undefined;
  /** It came while another call was running, and may have to be given back. */
  readonly isLinedUp: boolean;
  coldStart?: Span;
  initMs?: number;
  startedAt?: number;
  timer?: NodeJS.Timeout;
}

/** The life of one instance: it holds calls while it loads, times them while they run, and answers each once. */
export class Instance implements Holder {
  readonly id = `i-${randomUUID().slice(-12)}`;
  readonly plan: InstancePlan;
  readonly versionId: string;
  readonly size: Size;
  readonly createdAt = performance.now();
  readonly joinedAt = Date.now();
  /** Rejects with the reason when the handler does not load. */
  readonly loaded: Promise<void>;
  pinned: boolean;
  priority: number;
  isLoaded = false;
  loadedAt = 0;
  loadMs = 0;
  usedAt = 0;
  readonly #host: InstanceHost;
  #calls = new Map<number, Call>();
  readonly #pace = new Pace();
  readonly #abort = new AbortController();
  readonly #startTimer: NodeJS.Timeout;
  #settleLoaded: (error?: InvoqError) => void = () => {};
  #starting: Promise<void> | undefined;
  #executor: Executor | undefined;
  #lineTimer: NodeJS.Timeout | undefined;
  #isDraining = false;
  #ending: Ending | undefined;
  #lastTaskId = 0;
  #priorityAt = 0;

  constructor(plan: InstancePlan, host: InstanceHost) {
    this.plan = plan;
    this.versionId = plan.version.id;
    this.size = plan.size;
    this.pinned = plan.pinned;
    this.priority = plan.priority ?? STANDARD_PRIORITY;
    this.#host = host;
    this.loaded = new Promise((resolve, reject) => {
      this.#settleLoaded = (error) => (error ? reject(error) : resolve());
    });
    this.loaded.catch(() => {});
    const { startTimeoutMs } = host.platform.settings;
    const tooSlow = failure('timeout', `The function did not load within ${startTimeoutMs} ms (start-timeout-ms)`);
    this.#startTimer = setTimeout(() => this.#crash({ failure: tooSlow }), startTimeoutMs);
  }

  get phase(): Phase {
    if (this.#ending) return 'stopping';
    if (!this.#starting) return 'waiting';
    if (this.#isDraining) return 'draining';
    return this.isLoaded ? 'serving' : 'loading';
  }

  get isDraining(): boolean {
    return this.#isDraining;
  }

  get calls(): number {
    return this.#calls.size;
  }

  get slots(): number {
    return this.#pace.isQuick ? PIPELINE_DEPTH : this.plan.version.maxConcurrency;
  }

  launch(): void {
    const { functionId, backend } = this.plan;
    const listener: ExecutorListener = {
      loaded: () => this.#onLoaded(),
      answered: (taskId, outcome) => this.#onAnswered(taskId, outcome),
      skipped: (taskId) => this.#giveBack(taskId),
      printed: (stream, text, requestId) =>
        this.#host.output.add({ functionId, instanceId: this.id, requestId, stream, text }),
      failed: (ending) => this.#crash(ending),
    };
    const start = async () => {
      this.#executor = await backend.start(this.plan, listener, this.#abort.signal);
    };
    this.#starting = start().catch((error: NodeJS.ErrnoException) => {
      if (error instanceof InvoqError || this.#ending) return this.#crash({ failure: failureOf(error) });
      // Such as a full disk. The message has the adapter's paths in it, so only the log gets it.
      this.#host.platform.log.error({ err: error, function: functionId }, 'Could not start an instance');
      const message = `The adapter could not start the function (${error.code ?? error.name}); its log says more`;
      this.#crash({ failure: failure('unavailable', message) });
    });
  }

  take(incoming: IncomingCall): void {
    const { functionId, version } = this.plan;
    const { settings, tracer } = this.#host.platform;
    const options = incoming.readOptions();
    // Output and a caller's own timeout can be pinned on a call only when it has the process to itself.
    if (options.returnOutput || options.timeoutMs !== undefined) this.#updatePace();
    if (this.#isDraining || this.#ending || this.#calls.size >= this.slots) return incoming.answer(failed(BUSY));
    const capture = options.returnOutput && new Capture(settings.maxOutputBytes);
    const isLinedUp = this.#calls.size >= version.maxConcurrency;
    const call: Call = { incoming, options, capture, isLinedUp, arrivedAt: performance.now() };
    const { priority = STANDARD_PRIORITY } = options;
    if (priority >= this.priority || call.arrivedAt - this.#priorityAt > PRIORITY_MEMORY_MS) {
      this.priority = priority;
      this.#priorityAt = call.arrivedAt;
    }
    this.#calls = rejuvenated(this.#calls).set(++this.#lastTaskId, call);
    if (this.isLoaded) return this.#run(this.#lastTaskId, call, call.arrivedAt);
    const attributes = { 'faas.name': functionId, 'faas.instance': this.id, 'faas.coldstart': true };
    call.coldStart = tracer?.start('cold start', options.traceparent, { attributes });
  }

  /** Takes no new call, and stops once it has none. */
  retire(): void {
    if (this.#calls.size === 0) return this.stop('it was retired');
    if (this.#isDraining || this.#ending) return;
    this.#isDraining = true;
    this.#host.changed(this);
  }

  stop(reason: string): void {
    const code = this.isLoaded ? 'invocation_stopped' : 'unavailable';
    void this.#end({ failure: failure(code, `The function's instance was stopped: ${reason}`) });
  }

  #onLoaded(): void {
    if (this.isLoaded || this.#ending) return;
    clearTimeout(this.#startTimer);
    const now = performance.now();
    this.isLoaded = true;
    this.loadedAt = this.usedAt = now;
    this.loadMs = now - this.createdAt;
    for (const [taskId, call] of this.#calls) {
      call.coldStart?.end();
      call.initMs = roundMs(now - call.arrivedAt);
      // Its caller gave up while it was held.
      if (call.incoming.done) this.#calls.delete(taskId);
      else this.#run(taskId, call, now);
    }
    this.#host.changed(this);
    this.#settleLoaded();
    if (this.#isDraining) this.retire();
  }

  #run(id: number, call: Call, now: number): void {
    const { serviceAccount, timeoutMs: usualMs } = this.plan.version;
    const { options, capture, incoming } = call;
    const { timeoutMs = usualMs, requestId = randomUUID() } = options;
    const token =
      serviceAccount && this.#host.platform.access.serviceToken(serviceAccount, timeoutMs + TOKEN_MARGIN_MS);
    call.startedAt = now;
    call.timer = setTimeout(() => this.#end({ failure: timedOut(timeoutMs), culprit: id }), timeoutMs);
    const startBy = call.isLinedUp ? onSystemClock(now + START_WITHIN_MS) : undefined;
    this.#executor?.run({ id, requestId, input: inputOf(incoming.args), timeoutMs, options, token, capture, startBy });
    if (call.isLinedUp) this.#watchLine();
  }

  /** Without a duration, it stops pipelining until the handler has been measured anew. */
  #updatePace(durationMs?: number): void {
    const { maxConcurrency, timeoutMs } = this.plan.version;
    if (maxConcurrency > 1 || timeoutMs < SHORTEST_TIMEOUT_MS || !this.#executor?.canPipeline) return;
    const wasQuick = this.#pace.isQuick;
    if (durationMs === undefined) this.#pace.reset();
    else this.#pace.observe(durationMs);
    if (wasQuick !== this.#pace.isQuick) this.#host.changed(this);
  }

  /** A runtime that is stuck in a call cannot say that those behind it are late, so we look for ourselves. */
  #watchLine(): void {
    this.#lineTimer ??= setTimeout(() => {
      const lateBefore = performance.now() - START_WITHIN_MS;
      // After one more round of I/O, every answer that the runtime had sent by now has been read.
      setImmediate(() => {
        this.#lineTimer = undefined;
        for (const [taskId, { arrivedAt }] of this.#unbegun()) if (arrivedAt < lateBefore) this.#giveBack(taskId);
        if (this.#calls.size > 1) this.#watchLine();
      });
    }, START_WITHIN_MS / 2);
  }

  /** The lined-up calls that stand behind one with no answer yet. */
  #unbegun(): [taskId: number, call: Call][] {
    return [...this.#calls].slice(1).filter(([, { isLinedUp }]) => isLinedUp);
  }

  #giveBack(taskId: number): void {
    const call = this.#calls.get(taskId);
    if (!call?.isLinedUp) return;
    this.#calls.delete(taskId);
    clearTimeout(call.timer);
    this.#updatePace();
    if (this.#isDraining) this.retire();
    call.incoming.answer(failed(BUSY));
  }

  #onAnswered(taskId: number, outcome: Outcome): void {
    const call = this.#calls.get(taskId);
    if (call?.startedAt === undefined || this.#ending?.culprit === taskId) return;
    this.#calls.delete(taskId);
    this.#host.served(this);
    this.#updatePace(call.capture || call.options.timeoutMs ? undefined : outcome.report.durationMs);
    if (this.#isDraining) this.retire();
    this.#answer(call, outcome);
  }

  #answer({ incoming, options, capture, arrivedAt, startedAt, initMs, timer }: Call, outcome: Outcome): void {
    clearTimeout(timer);
    const now = performance.now();
    const { report } = outcome;
    this.usedAt = now;
    if (startedAt === undefined) report.initMs = roundMs(now - arrivedAt);
    else {
      report.initMs = initMs;
      report.durationMs ??= roundMs(now - startedAt);
    }
    report.output = capture?.text;
    incoming.answer(outcome);
    this.#host.recordCall(this.plan.functionId, options.qos ?? 'standard', outcome, now - arrivedAt);
  }

  #crash(ending: Ending): void {
    if (this.#ending) return;
    this.#host.crashed(this, ending);
    void this.#end(ending);
  }

  /** Callers hear only when the work has really stopped, and its room is free for whatever they do next. */
  async #end(ending: Ending): Promise<void> {
    if (this.#ending) return;
    this.#ending = ending;
    clearTimeout(this.#startTimer);
    this.#abort.abort();
    this.#host.changed(this);
    if (this.#starting) {
      await this.#starting;
      this.#executor?.kill();
      await this.#executor?.gone;
    }
    this.#host.gone(this);
    this.#settleLoaded(new InvoqError(ending.failure));

    for (const [taskId] of this.#unbegun()) this.#giveBack(taskId);
    const { failure: cause, errorType, culprit = 0 } = ending;
    // An error left behind by a call that has finished, or by none, is the function's own and so is every call's.
    const isShared = !this.#calls.has(culprit);
    const bystander = failure('invocation_stopped', `Another call stopped this call's instance: ${cause.message}`);
    for (const [taskId, call] of this.#calls) {
      if (call.startedAt === undefined) call.coldStart?.end(cause);
      this.#answer(call, isShared || taskId === culprit ? failed(cause, { errorType }) : failed(bystander));
    }
    this.#calls.clear();
  }
}
