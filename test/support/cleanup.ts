import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

type Cleanup = () => unknown;

const cleanups: Cleanup[] = [];

/** Whatever a test starts ends with that test; whatever `beforeAll` starts ends with the file. */
export function onCleanup(cleanup: Cleanup): void {
  cleanups.push(cleanup);
}

/** Returns a function that undoes, newest first, everything registered from now on. */
export function cleanupScope(): () => Promise<void> {
  const start = cleanups.length;
  return async () => {
    for (const cleanup of cleanups.splice(start).reverse()) await cleanup();
  };
}

export function tempDir(): string {
  const path = mkdtempSync(join(tmpdir(), 'invoq-test-'));
  onCleanup(() => rmSync(path, { recursive: true, force: true, maxRetries: 5 }));
  return path;
}
