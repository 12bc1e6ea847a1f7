import { statSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';

const POLL_MS = 250;

/** Changes whenever one of the files is written, replaced, added or removed. */
export function stampOf(files: readonly string[]): string {
  const stamps = files.map((file) => {
    const stats = statSync(file, { throwIfNoEntry: false });
    return `${file} ${stats?.size} ${stats?.ctimeMs}`;
  });
  return stamps.join('\n');
}

/**
 * Resolves when the stamp differs from `last` and has stopped changing, so that a save of many files is one deploy.
 * Polling sees what file events miss: editors that replace a file, and network or container mounts.
 */
export async function changed(last: string, stamp: () => string): Promise<void> {
  for (let previous = last; ; ) {
    await delay(POLL_MS);
    const current = stamp();
    if (current !== last && current === previous) return;
    previous = current;
  }
}
