/**
 * What an adapter and a runtime say to each other: lines of text on file descriptor 3, which leaves
 * stdout and stderr to the function. `python/invoq_runtime.py` speaks the same.
 *
 *     to the runtime                 from the runtime
 *     <Assignment>                   loaded
 *     <CallHeader> TAB <input>       result <id> <ms> <result>
 *                                    error <id> <ms> <Thrown>
 *                                    fatal <id> 0 <Thrown>     it is ending; the id is the call to blame, or 0
 */

export const CHANNEL_FD = 3;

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
