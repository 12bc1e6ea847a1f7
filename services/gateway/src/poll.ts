import { mayInvoke, type Principal } from '@invoq/access';
import type { JobDesk, JobStatus } from '@invoq/cluster';
import { type Failure, failure } from '@invoq/protocol';

/** How often a wait looks whether anyone still wants its end. */
const SLICE_MS = 500;

export interface Wait {
  readonly waitMs: number;
  isOver(): boolean;
}

/** A job as its caller may see it: one of a function that the token may not call is unknown. */
export async function pollJob(jobs: JobDesk, principal: Principal, reqId: string, wait: Wait): Promise<JobStatus> {
  const endsAt = performance.now() + wait.waitMs;
  let status = await jobs.status(reqId);
  if (status.state === 'unknown' || !mayInvoke(principal, status.functionId)) return { state: 'unknown' };
  while ((status.state === 'queued' || status.state === 'running') && performance.now() < endsAt && !wait.isOver()) {
    status = await jobs.waitFor(reqId, Math.min(SLICE_MS, endsAt - performance.now()));
  }
  return status;
}

export function noResult({ state }: JobStatus): Failure {
  const why = state === 'unknown' ? 'No job has this id, or its result has expired' : `The job is ${state}`;
  return failure('function_not_found', why);
}
