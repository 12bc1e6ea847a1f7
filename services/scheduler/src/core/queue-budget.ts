import type { Tier } from './classes.ts';
import type { Ticket } from './model.ts';

export interface QueueLimits {
  readonly maxQueuedCalls: number;
  readonly maxQueuedBytes: number;
}

interface Usage {
  calls: number;
  bytes: number;
}

/** Bounds the synchronous calls that wait, by count and bytes. Jobs are bounded where they are taken from the store. */
export class QueueBudget {
  readonly #limits: QueueLimits;
  readonly #total: Usage = { calls: 0, bytes: 0 };
  readonly #byTier = new Map<Tier, Usage>();

  constructor(limits: QueueLimits) {
    this.#limits = limits;
  }

  get calls(): number {
    return this.#total.calls;
  }

  get bytes(): number {
    return this.#total.bytes;
  }

  count({ tier, bytes }: Ticket, sign: 1 | -1): void {
    if (tier.isJob) return;
    const usage = this.#byTier.get(tier) ?? { calls: 0, bytes: 0 };
    this.#byTier.set(tier, usage);
    usage.calls += sign;
    usage.bytes += sign * bytes;
    this.#total.calls += sign;
    this.#total.bytes += sign * bytes;
  }

  hasRoomFor({ tier, bytes }: Ticket): boolean {
    const { maxQueuedCalls, maxQueuedBytes } = this.#limits;
    return tier.isJob || (this.#total.calls < maxQueuedCalls && this.#total.bytes + bytes <= maxQueuedBytes);
  }

  /** The class that gives up a place in a full queue: the least retained. None is pushed out of its own share. */
  yieldsTo({ tier: newcomer, bytes }: Ticket): Tier | undefined {
    if (bytes > this.#limits.maxQueuedBytes) return undefined;
    const isOwed = this.#fillOf(newcomer) + bytes / this.#limits.maxQueuedBytes < newcomer.share;
    return [...this.#byTier.keys()]
      .filter((tier) => tier !== newcomer && this.#fillOf(tier) > tier.share)
      .filter((tier) => isOwed || tier.retention < newcomer.retention)
      .sort((a, b) => a.retention - b.retention)[0];
  }

  #fillOf(tier: Tier): number {
    const { calls = 0, bytes = 0 } = this.#byTier.get(tier) ?? {};
    return Math.max(calls / this.#limits.maxQueuedCalls, bytes / this.#limits.maxQueuedBytes);
  }
}
