/** Who gets an adapter's memory and CPUs. Nothing here does I/O or reads a clock. */

import { EPSILON, fits, least, minus, plus, type Size, total } from './size.ts';

/**
 * `waiting` has been promised room that an evicted instance has yet to leave. `draining` finishes its calls.
 * `stopping` has been killed, and holds its room only until it has exited.
 */
export type Phase = 'waiting' | 'loading' | 'serving' | 'draining' | 'stopping';

/** An instance, as far as room is concerned. */
export interface Holder {
  readonly versionId: string;
  readonly size: Size;
  readonly phase: Phase;
  readonly pinned: boolean;
  readonly calls: number;
  /** That of its recent calls. */
  readonly priority: number;
  readonly loadedAt: number;
  readonly loadMs: number;
  readonly usedAt: number;
}

export interface RoomRequest {
  readonly versionId: string;
  readonly size: Size;
  /** Absent when no call is waiting. */
  readonly priority?: number;
  /** How many the version has in the whole area. */
  readonly instances: number;
  readonly pinned?: boolean;
}

/** `start` follows the exit of the victims, which have no calls. With `full`, they finish theirs and then stop. */
export interface Decision<H> {
  readonly answer: 'start' | 'full';
  readonly victims: readonly H[];
}

/** An instance under load is idle for moments between calls; that does not make it free for the taking. */
export const IDLE_AFTER_MS = 100;
/** How long a version's last instance is safe from a rival that is more, equally or less urgent. */
export const SLICE_MS = { higher: 250, equal: 500, lower: 2500 } as const;
/** An instance that was slow to load is safe for longer, or rivals would spend their time loading. */
const SLICE_PER_LOAD = 4;
const LONGEST_SLICE_MS = 10_000;
/** How long a version with no instance waits before it takes a turn from more urgent ones. */
export const TURN_AFTER_MS = 500;
/** A large version may never find all its rivals' slices over at once. After this long, it stops minding them. */
export const STARVED_AFTER_MS = 10_000;
/** Room is kept for a version, and its wait is remembered, for this long after it last asked. */
export const CLAIM_MS = 250;
const WAIT_MEMORY_MS = 5000;

const isStaying = ({ phase }: Holder) => phase !== 'draining' && phase !== 'stopping';
const isIdle = ({ phase, calls, usedAt }: Holder, now: number) =>
  phase === 'serving' && calls === 0 && now - usedAt >= IDLE_AFTER_MS;

/** A version that was told `full`. */
interface Waiter {
  readonly size: Size;
  readonly since: number;
  askedAt: number;
  /** When room began to be kept for it. Earlier claims are served first. */
  claimedAt?: number;
}

export class Room {
  readonly budget: Size;
  readonly #waiters = new Map<string, Waiter>();

  constructor(budget: Size) {
    this.budget = budget;
  }

  decide<H extends Holder>(request: RoomRequest, holders: readonly H[], now: number): Decision<H> {
    this.#expire(now);
    const { versionId, size, priority } = request;
    const waiter = this.#waiters.get(versionId) ?? { size, since: now, askedAt: now };
    const claimed = total(
      [...this.#waiters.values()].filter(({ claimedAt = Infinity }) => claimedAt < (waiter.claimedAt ?? Infinity)),
    );
    const unheld = minus(this.budget, total(holders.filter(isStaying)));
    // Claims are met from the draining instances first, so they need not hold up the use of room that is free.
    const freeSoon = minus(unheld, claimed);
    const freeNow = least(freeSoon, minus(unheld, total(holders.filter(({ phase }) => phase === 'draining'))));

    const mayEvict = priority !== undefined || request.pinned === true;
    const rivals = holders.filter((one) => mayEvict && isStaying(one) && !one.pinned && one.versionId !== versionId);
    const idle = rivals.filter((one) => isIdle(one, now)).sort((a, b) => a.usedAt - b.usedAt);
    const evicted = enough(idle, size, freeNow);
    if (evicted) return this.#start(versionId, evicted);
    if (priority === undefined) return { answer: 'full', victims: [] };

    const contest = { ...request, priority, waitedMs: now - waiter.since };
    const active = holders.filter((one) => isStaying(one) && !idle.includes(one));
    const busy = rivals.filter((one) => !idle.includes(one));
    const victims = enough([...idle, ...this.#takeable(contest, busy, active, now)], size, freeSoon);
    const areQuiet = victims?.every(({ phase, calls }) => phase === 'serving' && calls === 0);
    if (victims && areQuiet && fits(size, plus(freeNow, total(victims)))) return this.#start(versionId, victims);

    const couldFit = fits(size, minus(this.budget, total(holders.filter(({ pinned }) => pinned))));
    waiter.askedAt = now;
    waiter.claimedAt = victims || (couldFit && isStarved(contest)) ? (waiter.claimedAt ?? now) : undefined;
    this.#waiters.set(versionId, waiter);
    return { answer: 'full', victims: victims ?? [] };
  }

  #start<H>(versionId: string, victims: readonly H[]): Decision<H> {
    this.#waiters.delete(versionId);
    return { answer: 'start', victims };
  }

  #expire(now: number): void {
    for (const [versionId, waiter] of this.#waiters) {
      if (now - waiter.askedAt > WAIT_MEMORY_MS) this.#waiters.delete(versionId);
      else if (now - waiter.askedAt > CLAIM_MS) waiter.claimedAt = undefined;
    }
  }

  /** The busy instances that the request may have, those that cost least to lose first. */
  #takeable<H extends Holder>(contest: Contest, busy: readonly H[], active: readonly H[], now: number): H[] {
    const counts = new Map<string, number>();
    for (const { versionId } of active) counts.set(versionId, (counts.get(versionId) ?? 0) + 1);
    const countOf = ({ versionId }: { versionId: string }) => counts.get(versionId) ?? 0;
    const shareOf = ({ memoryMb, cpus }: Size) =>
      Math.max(memoryMb / this.budget.memoryMb, cpus === 0 ? 0 : cpus / this.budget.cpus);
    const heldBy = (one: H) => countOf(one) * shareOf(one.size);
    const wouldHold = (countOf(contest) + 1) * shareOf(contest.size);

    return busy
      .toSorted((a, b) => a.priority - b.priority || heldBy(b) - heldBy(a) || a.calls - b.calls || a.usedAt - b.usedAt)
      .filter((victim) => {
        const isLast = countOf(victim) === 1;
        // Taking only from one that stays at least as large means that it has no ground to take anything back.
        const staysLarger = heldBy(victim) - shareOf(victim.size) >= wouldHold - EPSILON;
        if (!mayTake(contest, victim, { isLast, staysLarger }, now)) return false;
        counts.set(victim.versionId, countOf(victim) - 1);
        return true;
      });
  }
}

type Contest = RoomRequest & { readonly priority: number; readonly waitedMs: number };

const isStarved = ({ instances, waitedMs }: Contest) => instances === 0 && waitedMs >= STARVED_AFTER_MS;

function mayTake(contest: Contest, victim: Holder, standing: { isLast: boolean; staysLarger: boolean }, now: number) {
  if (victim.phase !== 'serving') return false;
  if (isStarved(contest)) return true;
  const rank = contest.priority > victim.priority ? 'higher' : contest.priority < victim.priority ? 'lower' : 'equal';
  const sliceMs = Math.max(SLICE_MS[rank], Math.min(SLICE_PER_LOAD * victim.loadMs, LONGEST_SLICE_MS));
  if (standing.isLast && now - victim.loadedAt < sliceMs) return false;
  if (rank === 'higher') return true;
  if (rank === 'equal') return contest.instances === 0 || standing.staysLarger;
  return contest.instances === 0 && contest.waitedMs >= TURN_AFTER_MS;
}

/** The first of the candidates that make the need fit, without any that it can do without. Undefined if all are too few. */
function enough<H extends Holder>(candidates: readonly H[], need: Size, free: Size): H[] | undefined {
  const chosen: H[] = [];
  let room = free;
  for (const candidate of candidates) {
    if (fits(need, room)) break;
    chosen.push(candidate);
    room = plus(room, candidate.size);
  }
  if (!fits(need, room)) return undefined;
  return chosen.reverse().filter(({ size }) => {
    const isNeeded = !fits(need, minus(room, size));
    if (!isNeeded) room = minus(room, size);
    return isNeeded;
  });
}

/** Which of the waiting may be spawned now, so that the processes that exist never exceed the budget. */
export function launchable<H extends Holder>(holders: readonly H[], budget: Size): H[] {
  let room = minus(budget, total(holders.filter(({ phase }) => phase !== 'waiting')));
  return holders.filter((one) => {
    if (one.phase !== 'waiting' || !fits(one.size, room)) return false;
    room = minus(room, one.size);
    return true;
  });
}
