import type { Version } from '@invoq/registry';

/** Holds one instance's processes within their limits. */
export interface Cell {
  /** The command that starts `command` inside the cell. */
  wrap(command: readonly string[]): readonly string[];
  /** Calls `kill` if the processes under `pid` exceed their memory and the kernel does not step in. */
  limit(version: Version, pid: number, kill: () => void): void;
  /** Kills what is left inside, and resolves when it is gone. */
  close(): Promise<{ isOutOfMemory: boolean }>;
}

export interface Limiter {
  /** How limits are enforced, for the log. */
  readonly description: string;
  /** The cgroup folders that hold the cells. */
  readonly folders: readonly string[];
  open(): Cell;
}

export const MIB = 1024 * 1024;
