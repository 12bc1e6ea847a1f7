import type { Platform } from '@invoq/platform';
import { messageOf } from '@invoq/protocol';
import { consumerOf, type JobLine } from '@invoq/registry';
import { Feeder, type FeederParts } from './feeder.ts';

const SURVEY_MS = 2000;
/** An empty line's consumer is deleted after this long. */
const IDLE_LINE_MS = 600_000;
/** Well inside that, so a job is never added to a line whose consumer has gone. */
const REOPEN_MS = 60_000;

/** Keeps a feeder for each line of jobs in the area. Only the owner of a line's function pulls from it. */
export class JobLines {
  readonly #platform: Platform;
  readonly #parts: FeederParts;
  /** By function id, then by class id. */
  readonly #feeders = new Map<string, Map<number, Feeder>>();
  readonly #opened = new Map<Feeder, { at: number; done: Promise<void> }>();
  #timer: NodeJS.Timeout | undefined;
  #isStopped = false;
  #isSurveying = false;

  constructor(platform: Platform, parts: FeederParts) {
    this.#platform = platform;
    this.#parts = parts;
  }

  get all(): Feeder[] {
    return [...this.#feeders.values()].flatMap((byClass) => [...byClass.values()]);
  }

  start(): void {
    const { directory, bus } = this.#platform;
    this.#timer = setInterval(() => void this.#survey(), SURVEY_MS);
    directory.on('member', (next, previous) => {
      if ((next ?? previous)?.roles.includes('scheduler') && (!next || next.draining || !previous?.roles.length))
        void this.#survey();
    });
    directory.on('offer', (functionId) => {
      for (const feeder of this.#feeders.get(functionId)?.values() ?? []) feeder.wake();
    });
    // The broker may have come back with an empty store.
    bus.connection.on('connected', () => this.#opened.clear());
    void this.#survey();
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#isStopped = true;
    for (const feeder of this.all) feeder.isStopped = true;
  }

  backlogOf(functionId: string): number {
    let backlog = 0;
    for (const feeder of this.#feeders.get(functionId)?.values() ?? []) backlog += feeder.backlog;
    return backlog;
  }

  /** Stores a job with `add`. Its consumer is made first, since consumers are how other schedulers find jobs. */
  async append(line: JobLine, add: () => Promise<void>): Promise<void> {
    const feeder = this.#feederOf(line);
    feeder.activeAt = performance.now();
    feeder.backlog++;
    try {
      await this.#open(feeder);
      await add();
    } catch (error) {
      feeder.backlog = Math.max(0, feeder.backlog - 1);
      throw error;
    }
    feeder.wake();
  }

  #open(feeder: Feeder): Promise<void> {
    const opened = this.#opened.get(feeder);
    if (opened && feeder.activeAt - opened.at < REOPEN_MS) return opened.done;
    const done = this.#parts.queue.openLine(feeder.line, this.#platform.settings.jobAckWaitMs);
    this.#opened.set(feeder, { at: feeder.activeAt, done });
    done.catch(() => this.#opened.delete(feeder));
    return done;
  }

  #feederOf({ functionId, qosId }: JobLine): Feeder {
    const byClass = this.#feeders.get(functionId) ?? new Map<number, Feeder>();
    let feeder = byClass.get(qosId);
    if (!feeder) {
      feeder = new Feeder({ functionId, qosId }, this.#platform, this.#parts);
      feeder.isStopped = this.#isStopped;
      this.#feeders.set(functionId, byClass.set(qosId, feeder));
    }
    return feeder;
  }

  async #survey(): Promise<void> {
    if (this.#isSurveying || this.#isStopped) return;
    this.#isSurveying = true;
    try {
      const startedAt = performance.now();
      const seen = new Set<Feeder>();
      for (const { backlog, ...line } of await this.#parts.queue.lines()) {
        const feeder = this.#feederOf(line);
        seen.add(feeder);
        feeder.backlog = backlog;
        if (backlog > 0) feeder.activeAt = performance.now();
      }
      for (const feeder of this.all) {
        if (!seen.has(feeder)) await this.#restore(feeder, startedAt);
        else if (this.#platform.directory.owns(feeder.line.functionId)) await this.#tend(feeder, startedAt);
      }
    } catch (error) {
      this.#platform.log.debug(`Cannot survey the job queue: ${messageOf(error)}`);
      for (const feeder of this.all) feeder.wake();
    } finally {
      this.#isSurveying = false;
    }
  }

  async #tend(feeder: Feeder, now: number): Promise<void> {
    const { queue, catalog } = this.#parts;
    const { functionId, qosId } = feeder.line;
    const isStranded = feeder.backlog > 0 && !catalog.find(functionId);
    feeder.isOrphaned = isStranded && (await queue.oldest(functionId, qosId))?.versionId !== undefined;
    feeder.wake();
    if (now - feeder.activeAt < IDLE_LINE_MS) return;

    this.#forget(feeder);
    await queue.stream.deleteConsumer(consumerOf(feeder.line));
    // Another scheduler may have added a job in between.
    if (await queue.oldest(functionId, qosId)) await this.#reopen(feeder.line);
  }

  /** The line's consumer is gone. A scheduler that owned it for a moment may have taken it for idle. */
  async #restore(feeder: Feeder, surveyedAt: number): Promise<void> {
    if (feeder.activeAt >= surveyedAt) return;
    const { functionId, qosId } = feeder.line;
    this.#opened.delete(feeder);
    feeder.backlog = 0;
    if (await this.#parts.queue.oldest(functionId, qosId)) await this.#reopen(feeder.line);
    else if (surveyedAt - feeder.activeAt > IDLE_LINE_MS / 2) this.#forget(feeder);
  }

  #reopen(line: JobLine): Promise<void> {
    return this.append(line, async () => {});
  }

  #forget(feeder: Feeder): void {
    const { functionId, qosId } = feeder.line;
    const byClass = this.#feeders.get(functionId);
    byClass?.delete(qosId);
    if (byClass?.size === 0) this.#feeders.delete(functionId);
    this.#opened.delete(feeder);
    feeder.isStopped = true;
  }
}
