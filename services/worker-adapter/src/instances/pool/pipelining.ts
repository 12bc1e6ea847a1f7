/**
 * An instance that runs one call at a time spends most of a quick call waiting for the next to cross the bus.
 * So while its calls are quick it takes more, and its runtime lines them up. It still runs one at a time.
 */

export const PIPELINE_DEPTH = 64;
/** A call that has not begun within this time, about a cold start, is given back for another instance to run. */
export const START_WITHIN_MS = 50;
/** Far longer than that, so that a timeout can only be the running call's. */
export const SHORTEST_TIMEOUT_MS = 1000;

const CALLS_TO_MEASURE = 100;
const QUICK_MS = 0.15;
const NO_LONGER_QUICK_MS = 0.5;

/** Decides, from how long a handler takes, whether its instance pipelines. */
export class Pace {
  isQuick = false;
  #calls = 0;
  #meanMs = 0;

  observe(durationMs: number): void {
    this.#meanMs += (durationMs - this.#meanMs) / Math.min(++this.#calls, CALLS_TO_MEASURE);
    this.isQuick = this.#calls >= CALLS_TO_MEASURE && this.#meanMs < (this.isQuick ? NO_LONGER_QUICK_MS : QUICK_MS);
  }

  reset(): void {
    this.isQuick = false;
    this.#calls = 0;
  }
}

const CLOCK_OFFSET_MS = Number(process.hrtime.bigint()) / 1e6 - performance.now();

/** A time by `performance.now()`, on the clock that runtimes read: on Linux, Node and Python share CLOCK_MONOTONIC. */
export const onSystemClock = (ms: number) => Math.floor(ms + CLOCK_OFFSET_MS);
