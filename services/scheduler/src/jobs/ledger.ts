import { setTimeout as delay } from 'node:timers/promises';
import type { Platform } from '@invoq/platform';
import { failed, failureOf } from '@invoq/protocol';
import { emitEngineEvent, type Job, type JobResult } from '@invoq/registry';

const STORE_RETRY_MS = 500;

/** Waits out a store that is unavailable or full: running the job again would not help, and could harm. */
export async function persist<T>(operation: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await operation();
    } catch (error) {
      if (failureOf(error).code !== 'unavailable') throw error;
      await delay(STORE_RETRY_MS);
    }
  }
}

/** Stores a job's result and tells of it. Safe to repeat: the first result wins. `isRepeat` if it may have run before. */
export async function recordResult(platform: Platform, job: Job, result: JobResult, isRepeat: boolean): Promise<void> {
  const { jobResults } = platform;
  // Buried first, so that whoever sees the failure can retry the job.
  if (!result.outcome.ok) await persist(() => jobResults.bury(job, result));

  let isFirst: boolean;
  try {
    isFirst = await persist(() => jobResults.store(result));
  } catch (error) {
    if (!result.outcome.ok) throw error;
    // The store will never take this result, as when it is too large, so that becomes the job's error.
    return recordResult(platform, job, { ...result, outcome: failed(failureOf(error)) }, isRepeat);
  }
  if (isRepeat || !isFirst) await persist(() => unburyIfSucceeded(platform, job.id));
  if (isFirst) announce(platform, result);
}

/** One run of a job may have buried it just before another's success became its result. */
async function unburyIfSucceeded({ jobResults }: Platform, jobId: string): Promise<void> {
  const dead = await jobResults.dead(jobId);
  if (dead && (await jobResults.get(jobId))?.outcome.ok) await jobResults.discard(dead);
}

function announce({ bus }: Platform, { id, functionId, attempts, outcome }: JobResult): void {
  const event = { ReqId: id, function_id: functionId, attempts };
  if (outcome.ok) return emitEngineEvent(bus, 'engine.job.completed', event);
  const { code, message } = outcome.failure;
  emitEngineEvent(bus, 'engine.job.dead', { ...event, error: { code, message } });
}
