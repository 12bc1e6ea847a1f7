import type { Platform } from '@invoq/platform';
import { type Failure, failed, type Instance, type Outcome, type Reservation, reserveInstance } from '@invoq/protocol';
import type { Version } from '@invoq/registry';
import type { Call } from '../calls/call.ts';
import type { Catalog } from '../calls/catalog.ts';
import type { Lane } from '../core/model.ts';
import { type Fit, fitOf } from './fit.ts';
import { instancesToStart } from './growth.ts';
import type { Pool } from './pool.ts';

export interface ScalerEvents {
  /** No adapter can run the lane's version any more. */
  onUnable(lane: Lane): void;
  /** The version cannot be started, and has no instance that could serve its queue. */
  onRefused(lane: Lane, outcome: Outcome): void;
  /** The call has waited too long for the room that a first instance needs. */
  onNoRoom(call: Call): void;
}

/** Before the first measurement. Also the least it is taken to be, since a process costs more than its start. */
const MIN_START_MS = 50;
const ASK_AGAIN_MS = 25;
/** How long "full" is believed once nobody asks any more. */
const FULL_MEMORY_MS = 250;
/** Whoever holds the room may be waiting for this very call, so no class waits longer than this for it. */
const LONGEST_WAIT_FOR_ROOM_MS = 5000;

/** Decides when uploaded functions get another instance. The adapter has the last word on whether. */
export class Scaler {
  readonly #platform: Platform;
  readonly #catalog: Catalog;
  readonly #events: ScalerEvents;
  /** The pools that have calls waiting. */
  readonly #backlogged = new Map<Pool, Version>();

  constructor(platform: Platform, catalog: Catalog, events: ScalerEvents) {
    this.#platform = platform;
    this.#catalog = catalog;
    this.#events = events;
    // Ahead of the stations, so that a lane knows it is warming when its new instance takes calls.
    platform.directory.prependListener('worker', (next, previous) => {
      if (next?.kind === 'instance') this.#onInstance(next, true);
      else if (previous?.kind === 'instance') this.#onInstance(previous, false);
    });
    platform.directory.on('member', () => {
      for (const pool of catalog.pools.values()) pool.fit = undefined;
    });
  }

  fit(pool: Pool, version: Version): Fit {
    pool.fit ??= fitOf(pool.functionId, version, this.#platform.directory.serving('worker-adapter'));
    return pool.fit;
  }

  /** Brings the lane's spare slots up to date. Returns why the version cannot run in this area, if so. */
  appraise(functionId: string, version: Version): Failure | undefined {
    const pool = this.#catalog.pool(functionId, version.id);
    const { mostInstances, obstacle } = this.fit(pool, version);
    if (pool.fullAt !== undefined && performance.now() - pool.fullAt > FULL_MEMORY_MS) pool.fullAt = undefined;
    const more = Math.min(mostInstances, version.maxInstances ?? mostInstances) - pool.instances.size;
    pool.lane.spareSlots = pool.fullAt === undefined ? Math.max(0, more) * version.maxConcurrency : 0;
    return pool.lane.slots > 0 ? undefined : obstacle;
  }

  /** A call has joined the queue. */
  onDemand(functionId: string, version: Version, now: number): void {
    const pool = this.#catalog.pool(functionId, version.id);
    this.#backlogged.set(pool, version);
    if (pool.lane.waiting > 1) return;
    pool.backloggedSince = now;
    this.#grow(pool, version, now);
  }

  tick(now: number): void {
    for (const [pool, version] of this.#backlogged) {
      if (pool.lane.waiting === 0) this.#backlogged.delete(pool);
      else if (this.appraise(pool.functionId, version)) this.#events.onUnable(pool.lane);
      else this.#grow(pool, version, now);
    }
  }

  /** Asks the adapters in turn for one instance. Without a `priority`, only free room is used. */
  async reserve(pool: Pool, version: Version, priority?: number): Promise<Reservation & { host: string }> {
    const { functionId, versionId } = pool;
    const request = { functionId, versionId, priority, instances: pool.size, pinned: pool.size < version.minInstances };
    const { adapters } = this.fit(pool, version);
    // Requests made together see the same figures, so each begins with another adapter.
    const turn = adapters.length === 0 ? 0 : pool.requested % adapters.length;
    let answer: Reservation & { host: string } = { status: 'full', host: '' };
    this.#countRequest(pool, 1);
    for (const { id } of [...adapters.slice(turn), ...adapters.slice(0, turn)]) {
      const reservation = await this.#platform.bus.ask({ member: id }, reserveInstance, request).catch(() => undefined);
      if (reservation && reservation.status !== 'full') answer = { ...reservation, host: id };
      if (answer.status === 'starting') break;
    }
    pool.fullAt = answer.status === 'starting' ? undefined : performance.now();
    this.#countRequest(pool, -1);
    return answer;
  }

  #grow(pool: Pool, version: Version, now: number): void {
    const { lane } = pool;
    const isFull = pool.fullAt !== undefined;
    if (isFull && lane.slots === 0) this.#dropLongWaiters(lane, now);
    if (isFull && (pool.requested > 0 || now - (pool.fullAt ?? 0) < ASK_AGAIN_MS)) return;

    const count = instancesToStart({
      waiting: lane.waiting,
      backloggedMs: now - pool.backloggedSince,
      runningForMs: [...lane.running].flatMap(({ startedAt, station }) => (station?.isDraining ? [] : now - startedAt)),
      serviceMs: lane.service.meanMs,
      startMs: Math.max(MIN_START_MS, pool.startTime.meanMs ?? 0),
      slotsPerInstance: version.maxConcurrency,
      readyInstances: pool.instances.size - pool.starting.size,
      startingInstances: pool.starting.size,
      requestedInstances: pool.requested,
      allowed: Math.min(
        (version.maxInstances ?? Number.POSITIVE_INFINITY) - pool.size,
        isFull ? 1 : Number.POSITIVE_INFINITY,
      ),
    });
    if (count === 0) return;
    const priority = Math.max(...lane.lines.map(({ tier, tickets }) => (tickets.length > 0 ? tier.urgency : 0)));
    for (let started = 0; started < count; started++) {
      void this.reserve(pool, version, priority).then((reservation) => {
        if (reservation.status === 'starting') pool.backloggedSince = performance.now();
        if (reservation.status !== 'refused' || lane.slots > 0) return;
        this.#events.onRefused(lane, failed(reservation.failure, { errorType: reservation.errorType }));
      });
    }
  }

  #dropLongWaiters(lane: Lane, now: number): void {
    const calls = lane.lines.flatMap(({ tier, tickets }) => (tier.isJob ? [] : (tickets as Call[])));
    for (const call of calls) if (now - call.arrivedAt > LONGEST_WAIT_FOR_ROOM_MS) this.#events.onNoRoom(call);
  }

  #countRequest(pool: Pool, change: 1 | -1): void {
    pool.requested += change;
    updateWarming(pool);
  }

  #onInstance(instance: Instance, exists: boolean): void {
    const pool = this.#catalog.pool(instance.functionId, instance.versionId);
    const now = performance.now();
    const startedAt = pool.starting.get(instance.id);
    if (exists) pool.instances.set(instance.id, instance);
    else pool.instances.delete(instance.id);

    if (exists && instance.starting) {
      pool.starting.set(instance.id, startedAt ?? now);
    } else if (startedAt !== undefined) {
      pool.starting.delete(instance.id);
      if (exists) pool.startTime.add(now - startedAt);
      // Its first calls begin only now.
      for (const ticket of pool.lane.running) if (ticket.station?.id === instance.id) ticket.startedAt = now;
    }
    updateWarming(pool);
  }
}

function updateWarming(pool: Pool): void {
  pool.lane.isWarming = pool.starting.size > 0 || (pool.requested > 0 && pool.fullAt === undefined);
}
