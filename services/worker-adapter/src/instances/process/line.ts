import { START_WITHIN_MS } from '../executor.ts';

const CLOCK_OFFSET_MS = Number(process.hrtime.bigint()) / 1e6 - performance.now();

/** The clock that runtimes read: on Linux, Node and Python share CLOCK_MONOTONIC. */
const systemClockMs = () => performance.now() + CLOCK_OFFSET_MS;

export interface LineHost {
  /** Calls back once all that the runtime has written by now has been read. */
  whenCaughtUp(then: () => void): void;
  /** The task has not begun, and never will. */
  skipped(taskId: number): void;
}

/**
 * The unanswered tasks of a runtime that runs one at a time, in order. The first may be running. The others cannot
 * begin before its answer is written, nor after their `startBy`, which is how we know when one is safe to give back.
 */
export class Line {
  readonly #host: LineHost;
  readonly #nowMs: () => number;
  #tasks: { readonly id: number; readonly startBy: number | undefined }[] = [];
  #timer: NodeJS.Timeout | undefined;
  #isKnown = true;

  constructor(host: LineHost, nowMs = systemClockMs) {
    this.#host = host;
    this.#nowMs = nowMs;
  }

  /** Returns the task's `startBy`, if it has to wait. */
  join(id: number): number | undefined {
    const startBy = this.#tasks.length > 0 ? Math.floor(this.#nowMs() + START_WITHIN_MS) : undefined;
    this.#tasks.push({ id, startBy });
    if (startBy !== undefined) this.#watch();
    return startBy;
  }

  /** The runtime has answered the task, or said that it is late. */
  leave(id: number): void {
    if (this.#tasks[0]?.id === id) this.#tasks.shift();
  }

  /** An answer may have been lost, so any task may have begun. None is given back from now on. */
  loseTrack(): void {
    this.#isKnown = false;
  }

  /** The runtime has ended, and all that it wrote has been read. */
  close(): void {
    this.#skipDueBefore(Number.POSITIVE_INFINITY);
  }

  /** A runtime that is stuck in a task cannot say that those behind it are late, so we look for ourselves. */
  #watch(): void {
    this.#timer ??= setTimeout(() => {
      const now = this.#nowMs();
      const lookAgain = () => {
        this.#timer = undefined;
        if (this.#isKnown && this.#tasks.length > 1) this.#watch();
      };
      if ((this.#tasks[1]?.startBy ?? now) >= now) return lookAgain();
      this.#host.whenCaughtUp(() => {
        this.#skipDueBefore(now);
        lookAgain();
      });
    }, START_WITHIN_MS / 2);
  }

  #skipDueBefore(ms: number): void {
    if (!this.#isKnown) return;
    const late = this.#tasks.slice(1).filter(({ startBy = ms }) => startBy < ms);
    this.#tasks.splice(1, late.length);
    for (const { id } of late) this.#host.skipped(id);
  }
}
