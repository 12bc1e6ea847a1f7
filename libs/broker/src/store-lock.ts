import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, realpathSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { InputError } from '@invoq/input';

const ORPHAN_WAIT_MS = 5000;

/**
 * Two brokers on one store would corrupt it. The lock is a listening socket, because that dies with its
 * process however the process ends, which a lock file does not.
 */
export async function lockStore(directory: string): Promise<void> {
  const name = `invoq-${createHash('sha256').update(realpathSync(directory)).digest('hex').slice(0, 24)}`;
  const path = process.platform === 'linux' ? `\0${name}` : join(tmpdir(), name);
  const probe = connect(path);
  const isHeld = await once(probe, 'connect').then(
    () => true,
    () => false,
  );
  probe.destroy();
  const taken = new InputError(`Another Invoq is using ${directory}; stop it, or choose another --data-dir`);
  if (isHeld) throw taken;
  if (process.platform !== 'linux') rmSync(path, { force: true });
  const lock = createServer((socket) => socket.destroy()).unref();
  await once(lock.listen(path), 'listening').catch(() => Promise.reject(taken));
}

/** After `kill -9` the previous broker is still shutting down. Its pid may have been reused, so it is only waited for. */
export async function awaitPreviousBroker(pidFile: string): Promise<void> {
  const endsAt = performance.now() + ORPHAN_WAIT_MS;
  while (isRunning(pidFile) && performance.now() < endsAt) await delay(20);
}

function isRunning(pidFile: string): boolean {
  try {
    const pid = Number(readFileSync(pidFile, 'utf8'));
    // Where there is a /proc, an unrelated process or one that has exited and awaits its parent can be told apart.
    if (process.platform === 'linux') return readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(pidFile);
    return pid > 0 && process.kill(pid, 0);
  } catch {
    return false;
  }
}
