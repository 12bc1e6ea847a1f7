import { setTimeout as delay } from 'node:timers/promises';
import type { Address, Bus } from '@invoq/bus';
import { failureOf, InvoqError, procedure, subjects } from '@invoq/protocol';
import { type DeadJob, JobQueue, type JobResult, type JobResults, parseJobId, type Stores } from '@invoq/registry';

export type JobStatus =
  | { readonly state: 'unknown' }
  | { readonly state: 'queued' | 'running'; readonly functionId: string }
  | { readonly state: 'finished'; readonly functionId: string; readonly result: JobResult };

export interface JobBacklog {
  readonly functionId: string;
  readonly qos: string;
  /** Jobs without a result: waiting, running or due for a retry. */
  readonly jobs: number;
}

/** To any scheduler of the job's area, which alone may be able to reach that area's store. */
export const jobStatus = procedure<{ reqId: string }, JobStatus>('job.status');
export const retryJob = procedure<{ reqId: string }, null>('job.retry');
export const jobBacklog = procedure<null, JobBacklog[]>('job.backlog');

const ASK = { timeoutMs: 5000 };
const FIRST_POLL_MS = 10;
const LONGEST_POLL_MS = 250;

/** Async calls as their callers and operators see them. Every method rejects with an `InvoqError`. */
export class JobDesk {
  readonly #bus: Bus;
  readonly #results: JobResults;
  readonly #queue: JobQueue;
  readonly #area: string;

  constructor({ bus, jetStream }: Stores, results: JobResults, area: string) {
    this.#bus = bus;
    this.#results = results;
    this.#queue = new JobQueue(jetStream, area);
    this.#area = area;
  }

  async status(reqId: string): Promise<JobStatus> {
    const area = parseJobId(reqId)?.area;
    if (area === undefined) return { state: 'unknown' };
    const result = await this.#results.get(reqId);
    if (result) return { state: 'finished', functionId: result.functionId, result };
    return this.#bus.ask(schedulersOf(area), jobStatus, { reqId }, ASK).catch(async (error) => {
      // With no scheduler nothing is running, and our own area's queue can tell the rest.
      const job = area === this.#area ? await this.#queue.find(reqId) : undefined;
      if (!job) throw error;
      return { state: 'queued', functionId: job.functionId };
    });
  }

  /** Waits up to `waitMs` for a job that is queued or running to finish. */
  async waitFor(reqId: string, waitMs: number, signal?: AbortSignal): Promise<JobStatus> {
    const endsAt = performance.now() + waitMs;
    let status = await this.status(reqId);
    for (let pauseMs = FIRST_POLL_MS; ; pauseMs = Math.min(pauseMs * 1.5, LONGEST_POLL_MS)) {
      const leftMs = endsAt - performance.now();
      if (status.state === 'finished' || status.state === 'unknown' || leftMs <= 0 || signal?.aborted) return status;
      await delay(Math.min(pauseMs, leftMs));
      try {
        status = await this.status(reqId);
      } catch (error) {
        // The scheduler or the store may be changing hands. What we last knew of the job is still true.
        if (failureOf(error).code !== 'unavailable') throw error;
      }
    }
  }

  backlog(area = this.#area): Promise<JobBacklog[]> {
    return this.#bus.ask(schedulersOf(area), jobBacklog, null, ASK);
  }

  /** Newest first. */
  listDead(limit: number): Promise<JobResult[]> {
    return this.#results.listDead(limit);
  }

  async dead(reqId: string): Promise<DeadJob | undefined> {
    return parseJobId(reqId) && this.#results.dead(reqId);
  }

  /** Queues a dead job again under its id, with fresh attempts. */
  async retry(reqId: string): Promise<void> {
    const area = parseJobId(reqId)?.area;
    if (area === undefined) throw noDeadJob(reqId);
    await this.#bus.ask(schedulersOf(area), retryJob, { reqId }, { timeoutMs: 15_000 });
  }

  /** Drops a dead job's input. Its failed result can be polled until it expires. */
  async discard(reqId: string): Promise<void> {
    const dead = await this.dead(reqId);
    if (!dead) throw noDeadJob(reqId);
    await this.#results.discard(dead);
  }
}

const schedulersOf = (area: string): Address => ({ subject: subjects.schedulers(area) });

/** Has the code `function_not_found`, which every door shows as "not found". */
export function noDeadJob(reqId: string): InvoqError {
  return new InvoqError('function_not_found', `No dead job has the id '${reqId}'`);
}
