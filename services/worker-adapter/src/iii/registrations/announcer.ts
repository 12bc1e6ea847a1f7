/** An SDK says what it is only after its registrations, so the first announcement waits for a lull. */
const LULL_MS = 50;
const LONGEST_WAIT_FOR_LULL_MS = 500;
/** An announcement holds everything, so the pause after one grows with its size. That bounds the cost of a flood. */
const BYTES_PER_MS_OF_PAUSE = 10_000;
const SHORTEST_PAUSE_MS = 5;
const FIGURES_DELAY_MS = 250;

/** Decides when a worker is announced, so that a burst of registrations becomes one message. */
export class Announcer {
  /** Whether a change that callers must see is still unannounced. */
  isBehind = false;
  readonly #announce: () => number;
  #timer: NodeJS.Timeout | undefined;
  #dueAt = 0;
  #notBefore = 0;
  #awaitsLull = true;
  #lullMs = LULL_MS;
  #firstChangeAt: number | undefined;
  #isStopped = false;

  /** `announce` returns how many bytes of registrations it sent. */
  constructor(announce: () => number) {
    this.#announce = announce;
    this.#schedule(performance.now() + LULL_MS);
  }

  changed(): void {
    const now = performance.now();
    this.isBehind = true;
    this.#firstChangeAt ??= now;
    const lullAt = Math.min(now + this.#lullMs, this.#firstChangeAt + LONGEST_WAIT_FOR_LULL_MS);
    this.#schedule(this.#awaitsLull ? lullAt : this.#notBefore);
  }

  /** A worker that reattaches is most likely an SDK, with live traffic that a wrong guess would spoil. */
  reattached(): void {
    this.#lullMs = LONGEST_WAIT_FOR_LULL_MS;
    this.changed();
  }

  dialectKnown(): void {
    this.#awaitsLull = false;
    this.changed();
  }

  /** For a change that no call depends on. */
  figuresChanged(): void {
    if (!this.#timer) this.#schedule(Math.max(performance.now() + FIGURES_DELAY_MS, this.#notBefore));
  }

  flush(): void {
    if (this.#isStopped) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.isBehind) this.#awaitsLull = false;
    this.isBehind = false;
    const pauseMs = Math.max(this.#announce() / BYTES_PER_MS_OF_PAUSE, SHORTEST_PAUSE_MS);
    this.#notBefore = performance.now() + pauseMs;
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
  }

  /** A timer is replaced only to bring it forward; one that fires early is set again. */
  #schedule(dueAt: number): void {
    const isSooner = dueAt < this.#dueAt;
    this.#dueAt = dueAt;
    if (this.#isStopped || (this.#timer && !isSooner)) return;
    clearTimeout(this.#timer);
    // After a busy spell timers run before sockets are read. The immediate lets what has arrived count first.
    this.#timer = setTimeout(() => setImmediate(this.#onTimer), Math.max(0, dueAt - performance.now()));
  }

  readonly #onTimer = (): void => {
    if (!this.#timer) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const dueAt = Math.max(this.#dueAt, this.#notBefore);
    if (performance.now() + 1 < dueAt) this.#schedule(dueAt);
    else this.flush();
  };
}
