import type { Platform } from '@invoq/platform';
import { consumerOf, type JobLine, type JobQueue } from '@invoq/registry';
import type { Catalog } from '../calls/catalog.ts';
import type { Lane } from '../core/model.ts';
import type { Scaler } from '../scaling/scaler.ts';
import type { JobRunner } from './runner.ts';

export interface FeederParts {
  readonly queue: JobQueue;
  readonly catalog: Catalog;
  readonly scaler: Scaler;
  readonly runner: JobRunner;
}

const LARGEST_PULL = 256;
/** Jobs that may wait here for instances yet to be started. Their waiting is what starts them. */
const AHEAD_OF_INSTANCES = 32;
/** Jobs whose results are being stored. At this many, the store is in trouble and no more are begun. */
const MOST_SETTLING = 1024;
/** A survey that was under way when a job came in does not count it. */
const SURVEY_LAG_MS = 5000;

/** Takes the jobs of one function and class from the store, no faster than slots can serve them. */
export class Feeder {
  readonly line: JobLine;
  /** Jobs without a result, as last surveyed and counted since. */
  backlog = 0;
  /** When a job was last accepted or seen. */
  activeAt: number;
  /** The function was deleted, and its jobs have to be taken in order to be failed. */
  isOrphaned = false;
  isStopped = false;
  readonly #platform: Platform;
  readonly #parts: FeederParts;
  #waiting = 0;
  #held = 0;
  #isPulling = false;
  #isScheduled = false;

  constructor(line: JobLine, platform: Platform, parts: FeederParts) {
    this.line = line;
    this.activeAt = performance.now();
    this.#platform = platform;
    this.#parts = parts;
  }

  /** Call whenever there may be a job to take or a slot for one. Calls within one turn make one pull. */
  wake(): void {
    if (this.#isScheduled || this.#isPulling) return;
    this.#isScheduled = true;
    queueMicrotask(() => void this.#pull());
  }

  async #pull(): Promise<void> {
    this.#isScheduled = false;
    const { directory, bus } = this.#platform;
    const hasWork = this.backlog > 0 || performance.now() - this.activeAt < SURVEY_LAG_MS;
    if (this.isStopped || !hasWork || !bus.connection.connected || !directory.owns(this.line.functionId)) return;
    const count = Math.min(this.#room(), LARGEST_PULL);
    if (count <= 0) return;

    this.#isPulling = true;
    await this.#parts.queue.stream.pull(consumerOf(this.line), count, (delivery) => {
      this.#waiting++;
      this.#held++;
      void this.#parts.runner.run(delivery, this.#watcher);
    });
    this.#isPulling = false;
    this.wake();
  }

  readonly #watcher = {
    onStopWaiting: () => {
      this.#waiting--;
      this.wake();
    },
    onSettled: (isFinished: boolean) => {
      this.#held--;
      if (isFinished) this.backlog = Math.max(0, this.backlog - 1);
      this.wake();
    },
  };

  /** The free slots, and one job more: it stands in the queue and claims the share that jobs are guaranteed. */
  #room(): number {
    const target = this.#parts.catalog.find(this.line.functionId);
    if (!target) return this.isOrphaned ? AHEAD_OF_INSTANCES - this.#held : 0;
    const lane = target.version ? this.#runnableLane() : target.lane;
    if (!lane) return 0;
    const slots = lane.freeSlots + Math.min(lane.spareSlots, AHEAD_OF_INSTANCES) + 1;
    return Math.min(slots - this.#waiting, lane.slots + MOST_SETTLING - this.#held);
  }

  /** That of the newest version that can run here. Jobs keep their version, so an upload that cannot must not stop them. */
  #runnableLane(): Lane | undefined {
    const { catalog, scaler } = this.#parts;
    const { functionId } = this.line;
    const versions = this.#platform.functions.get(functionId)?.versions;
    const version = versions?.findLast((candidate) => !scaler.appraise(functionId, candidate));
    return version && catalog.targetOf(functionId, version).lane;
  }
}
