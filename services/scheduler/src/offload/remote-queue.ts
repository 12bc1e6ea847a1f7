import type { FunctionLoad } from './probe.ts';

/** A function's queue in another area: the last report of it, plus what we have sent there since. */
export class RemoteQueue {
  readonly load: FunctionLoad;
  readonly #reportedAt: number;
  #sent: number;

  /** `unseen` calls were sent too late to be in the report. */
  constructor(load: FunctionLoad, unseen: number, now: number) {
    this.load = load;
    this.#sent = unseen;
    this.#reportedAt = now;
  }

  noteSent(): void {
    this.#sent++;
  }

  /** `localServiceMs` stands in until the other area has a measurement. Infinite when it is full and unmeasured. */
  waitMs(classId: number, localServiceMs: number | undefined, now: number): number {
    const { slots, freeSlots, waitMs } = this.load;
    const serviceMs = this.load.serviceMs ?? localServiceMs;
    if (waitMs[classId] === undefined || slots === 0) return Number.POSITIVE_INFINITY;
    if (this.#sent < freeSlots) return 0;
    if (serviceMs === undefined) return Number.POSITIVE_INFINITY;
    const turnMs = serviceMs / slots;
    const firstMs = freeSlots > 0 ? turnMs : (waitMs[classId] ?? turnMs);
    return Math.max(0, firstMs + (this.#sent - freeSlots) * turnMs - (now - this.#reportedAt));
  }
}
