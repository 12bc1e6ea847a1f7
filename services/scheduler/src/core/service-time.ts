const SMOOTHING = 0.1;

/** A moving estimate of how long something takes. */
export class ServiceTime {
  #samples = 0;
  #meanMs = 0;
  #deviationMs = 0;

  /** Undefined until there is a measurement. */
  get meanMs(): number | undefined {
    return this.#samples === 0 ? undefined : this.#meanMs;
  }

  /** What to allow for a call that must finish in time. Capped, or a mix of quick and slow calls could never queue. */
  get cautiousMs(): number {
    return this.#meanMs + Math.min(2 * this.#deviationMs, this.#meanMs / 2);
  }

  add(sampleMs: number): void {
    // A plain average at first, so that one slow first call is soon outweighed.
    const weight = Math.max(1 / ++this.#samples, SMOOTHING);
    if (this.#samples > 1) this.#deviationMs += weight * (Math.abs(sampleMs - this.#meanMs) - this.#deviationMs);
    this.#meanMs += weight * (sampleMs - this.#meanMs);
  }
}
