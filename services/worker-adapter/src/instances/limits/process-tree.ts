import { readdirSync, readFileSync } from 'node:fs';

/** Empty when it cannot be read: a process or cgroup may go at any moment. */
export function readKernelFile(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

export function pidsIn(path: string): number[] {
  // A cgroup lists a process of another namespace as 0, which as the target of a signal means our own group.
  return (readKernelFile(path).match(/\d+/g) ?? []).map(Number).filter((pid) => pid > 0);
}

function childrenOf(pid: number): number[] {
  try {
    return readdirSync(`/proc/${pid}/task`).flatMap((thread) => pidsIn(`/proc/${pid}/task/${thread}/children`));
  } catch {
    return [];
  }
}

/** None where there is no `/proc`. */
export function descendantsOf(pid: number): number[] {
  const found = new Set(childrenOf(pid));
  for (const parent of found) for (const child of childrenOf(parent)) found.add(child);
  return [...found];
}

export function killQuietly(pid: number): void {
  try {
    process.kill(pid, 'SIGKILL');
  } catch {
    // It has ended already.
  }
}
