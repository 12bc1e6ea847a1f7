/**
 * What an adapter and a runtime say to each other: lines of text on two descriptors of their own, which leaves
 * stdout and stderr to the function. `python/invoq_runtime.py` speaks the same.
 *
 *     to the runtime                 from the runtime
 *     <Assignment>                   loaded
 *     <CallHeader> TAB <input>       result <id> <ms> <result>
 *                                    error <id> <ms> <Thrown>
 *                                    late <id>                 it was not begun, and never will be
 *                                    fatal <id> 0 <Thrown>     it is ending; the id is the call to blame, or 0
 */

// One for each way, because a write to a process that has died closes the socket with its last answers unread.
export const ANSWERS_FD = 3;
export const CALLS_FD = 4;

/** The first line. Until it comes, the process belongs to no function. */
export interface Assignment {
  readonly folder: string;
  readonly file: string;
  readonly member?: string;
  readonly env: readonly (readonly [name: string, value: string])[];
  readonly concurrency: number;
  readonly functionName: string;
  readonly functionVersion: string;
  readonly memoryLimitInMB: number;
}

export interface CallHeader {
  readonly id: number;
  readonly requestId: string;
  readonly timeoutMs: number;
  /** The caller wants the output, so the runtime marks where the call begins and is done. */
  readonly fenced?: true;
  /**
   * Set on a call that is sent while another runs, at a concurrency of 1. The runtime begins it only after the answer
   * before it has left the process, and only if its monotonic clock, in milliseconds, has not passed this. So once
   * the time is up, an adapter that still lacks that answer knows that this call will never begin.
   */
  readonly startBy?: number;
  readonly attempt?: number;
  readonly traceparent?: string;
  readonly baggage?: string;
  readonly token?: string;
}

export interface Thrown {
  readonly type: string;
  readonly message: string;
  readonly stack?: string;
}

/**
 * Marks inside stdout and stderr say whose the text is. A runtime sends all that it prints itself through
 * stdout, which keeps it in order, between `stdout` or `stderr` and `raw`. Other text was written straight
 * to the descriptor, as by a child process.
 */
export const MARKS = { stdout: 'o', stderr: 'e', raw: 'r', begin: 'b', done: 'd' } as const;
export type Mark = keyof typeof MARKS;

export const MARK_START = '\0invoq:';

export function mark(kind: Mark, callId: number): string {
  return `${MARK_START}${MARKS[kind]}${callId};`;
}
