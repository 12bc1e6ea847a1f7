import type { Platform } from '@invoq/platform';
import { Peer, Position } from './peer.ts';

const BUSY_PROBE_MS = 50;
const IDLE_PROBE_MS = 1000;
/** How long a function counts as contended after a call of it found no free slot. */
const CONTENDED_MS = 2000;
/** How long its load elsewhere is followed after its last call. */
const INTEREST_MS = 30_000;
const MAX_FOLLOWED = 256;

/** Follows, in the areas of `--offload-to`, the load of the functions that are being called here. */
export class Peers {
  readonly position = new Position();
  readonly all: readonly Peer[];
  /** When each followed function was last called. */
  readonly #calledAt = new Map<string, number>();
  readonly #asking = new Map<string, Promise<unknown>>();
  #contendedAt = Number.NEGATIVE_INFINITY;
  #timer: NodeJS.Timeout | undefined;

  constructor({ bus, settings: { area, offloadTo } }: Platform) {
    // Areas may share one config file, so an area can find itself in the list.
    this.all = [...new Set(offloadTo)]
      .filter((other) => other !== area)
      .map((other) => new Peer(other, other === offloadTo.at(-1), bus, this.position));
  }

  start(): void {
    if (this.all.length === 0) return;
    this.#probeDue();
    this.#timer = setInterval(() => this.#probeDue(), BUSY_PROBE_MS);
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  noteCall(functionId: string, now: number): void {
    if (this.#calledAt.size >= MAX_FOLLOWED && !this.#calledAt.has(functionId)) {
      const [oldest] = [...this.#calledAt].reduce((least, entry) => (entry[1] < least[1] ? entry : least));
      this.#forget(oldest);
    }
    this.#calledAt.set(functionId, now);
  }

  noteContention(now: number): void {
    this.#contendedAt = now;
  }

  /** Asks these peers about one function now. Callers of the same function share the question. */
  ask(functionId: string, peers: readonly Peer[]): Promise<unknown> {
    let asking = this.#asking.get(functionId);
    if (!asking) {
      asking = Promise.all(peers.map((peer) => peer.probe([functionId]))).then(() => this.#asking.delete(functionId));
      this.#asking.set(functionId, asking);
    }
    return asking;
  }

  #probeDue(): void {
    const now = performance.now();
    const intervalMs = now - this.#contendedAt < CONTENDED_MS ? 0 : IDLE_PROBE_MS;
    const due = this.all.filter(({ probesInFlight, probedAt }) => probesInFlight === 0 && now - probedAt >= intervalMs);
    for (const peer of due) {
      for (const functionId of new Set([...this.#calledAt.keys(), ...peer.queues.keys()])) {
        if (now - (this.#calledAt.get(functionId) ?? Number.NEGATIVE_INFINITY) > INTEREST_MS) this.#forget(functionId);
      }
      void peer.probe([...this.#calledAt.keys()]);
    }
  }

  #forget(functionId: string): void {
    this.#calledAt.delete(functionId);
    for (const peer of this.all) peer.forget(functionId);
  }
}
