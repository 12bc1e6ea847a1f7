import type { Platform } from '@invoq/platform';
import type { Worker } from '@invoq/protocol';
import type { Dispatcher } from '../core/dispatcher.ts';
import { type Lane, Station } from '../core/model.ts';
import type { Call } from './call.ts';
import type { Catalog } from './catalog.ts';

export interface StationEvents {
  /** A native worker fell silent. Hosted workers' calls are answered by their adapter, or lost with it. */
  onLost(station: Station): void;
  /** The last worker of a function is gone. */
  onDeserted(lane: Lane): void;
}

/** Mirrors the directory's workers as the dispatcher's stations. */
export class Stations {
  readonly byId = new Map<string, Station>();
  readonly #catalog: Catalog;
  readonly #dispatcher: Dispatcher<Call>;
  readonly #events: StationEvents;

  constructor({ directory }: Platform, catalog: Catalog, dispatcher: Dispatcher<Call>, events: StationEvents) {
    this.#catalog = catalog;
    this.#dispatcher = dispatcher;
    this.#events = events;
    directory.on('worker', (next, previous) => {
      if (next) this.#update(next);
      else if (previous) this.#remove(previous);
      for (const worker of [previous, next]) if (worker?.kind !== 'instance') this.#review(worker);
    });
  }

  #update(worker: Worker): void {
    const now = performance.now();
    const station = this.byId.get(worker.id) ?? new Station(worker.id, now);
    this.byId.set(worker.id, station);
    const lanes =
      worker.kind === 'instance'
        ? [this.#catalog.pool(worker.functionId, worker.versionId).lane]
        : worker.functions.map(({ id }) => this.#catalog.workerLane(id));
    station.isDraining = worker.draining ?? false;
    this.#dispatcher.configure(station, worker.draining ? 0 : worker.slots, new Set(lanes), now);
  }

  #remove(worker: Worker): void {
    const station = this.byId.get(worker.id);
    if (!station) return;
    this.byId.delete(worker.id);
    this.#dispatcher.configure(station, 0, new Set(), performance.now());
    if (worker.kind === 'native' && !worker.draining) this.#events.onLost(station);
  }

  #review(worker: Exclude<Worker, { kind: 'instance' }> | undefined): void {
    for (const { id } of worker?.functions ?? []) {
      const lane = this.#catalog.workerLanes.get(id);
      if (!lane) continue;
      // Workers that are all draining are reconnecting, to an adapter or to NATS, and will be back.
      lane.isWarming = lane.stations.length > 0 && lane.stations.every(({ isDraining }) => isDraining);
      if (lane.stations.length > 0) continue;
      this.#catalog.workerLanes.delete(id);
      this.#events.onDeserted(lane);
    }
  }
}
