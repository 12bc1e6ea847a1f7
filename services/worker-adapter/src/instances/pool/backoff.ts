import type { Ending } from '../executor.ts';

/** Some input may crash a sound function, so a crash in a call is forgiven more often than a failure to load. */
const FORGIVEN = { loading: 1, serving: 4 } as const;
const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 30_000;
const FORGET_AFTER_MS = 4 * LONGEST_PAUSE_MS;

export interface Crash {
  readonly versionId: string;
  readonly ending: Ending;
  readonly during: keyof typeof FORGIVEN;
  readonly startedAt: number;
}

interface Streak {
  readonly count: number;
  readonly lastAt: number;
  readonly pausedUntil: number;
  readonly ending: Ending;
}

/** Keeps a version that does nothing but crash from starting processes as fast as it is called. */
export class Backoff {
  readonly #streaks = new Map<string, Streak>();

  crashed({ versionId, ending, during, startedAt }: Crash, now: number): void {
    for (const [id, { lastAt }] of this.#streaks) if (now - lastAt > FORGET_AFTER_MS) this.#streaks.delete(id);
    const streak = this.#streaks.get(versionId);
    // Instances that were started together are one attempt.
    if (streak && startedAt < streak.lastAt) return;
    const count = (streak?.count ?? 0) + 1;
    const excess = count - FORGIVEN[during];
    const pauseMs = excess > 0 ? Math.min(FIRST_PAUSE_MS * 2 ** (excess - 1), LONGEST_PAUSE_MS) : 0;
    this.#streaks.set(versionId, { count, lastAt: now, pausedUntil: now + pauseMs, ending });
  }

  /** An instance answered a call and lived. */
  served(versionId: string): void {
    this.#streaks.delete(versionId);
  }

  /** The last error, while the version is not to be started. */
  refusal(versionId: string, now: number): Ending | undefined {
    const streak = this.#streaks.get(versionId);
    if (!streak || now >= streak.pausedUntil) return undefined;
    const { failure, errorType } = streak.ending;
    return { errorType, failure: { ...failure, retry_after_ms: Math.ceil(streak.pausedUntil - now) } };
  }
}
