import { execFile } from 'node:child_process';
import { existsSync, statfsSync, statSync } from 'node:fs';
import { promisify } from 'node:util';
import { type Cell, type Limiter, MIB } from './limiter.ts';
import { descendantsOf, readKernelFile } from './process-tree.ts';

const INTERVAL_MS = 100;
/** With many instances the looks grow rarer, so that they take no more than this share of the adapter's time. */
const TIME_SHARE = 0.05;
const LONGEST_INTERVAL_MS = 1000;

interface Watched {
  readonly limitBytes: number;
  readonly onExcess: () => void;
}

/** Enforces memory without cgroups, by looking at each instance's processes several times a second. */
export class MemoryWatch implements Limiter {
  readonly description = 'watching memory';
  readonly folders = [];
  readonly #watched = new Map<number, Watched>();
  readonly #hasProc = existsSync('/proc/self/status');
  #isLooking = false;

  open(): Cell {
    let leader = 0;
    let isOutOfMemory = false;
    return {
      wrap: (command) => command,
      limit: ({ memoryMb }, pid, kill) => {
        leader = pid;
        const onExcess = () => {
          isOutOfMemory = true;
          kill();
        };
        this.#watched.set(pid, { limitBytes: memoryMb * MIB, onExcess });
        if (!this.#isLooking) this.#lookIn(INTERVAL_MS);
      },
      close: async () => {
        this.#watched.delete(leader);
        return { isOutOfMemory };
      },
    };
  }

  #lookIn(delayMs: number): void {
    this.#isLooking = this.#watched.size > 0;
    if (this.#isLooking) setTimeout(() => void this.#look(), delayMs).unref();
  }

  async #look(): Promise<void> {
    const bytesOf = this.#hasProc ? bytesUnder : await bytesByGroup();
    const startedAt = performance.now();
    for (const [pid, { limitBytes, onExcess }] of this.#watched) if (bytesOf(pid, limitBytes) > limitBytes) onExcess();
    const affordableMs = (performance.now() - startedAt) / TIME_SHARE;
    this.#lookIn(Math.min(Math.max(INTERVAL_MS, affordableMs), LONGEST_INTERVAL_MS));
  }
}

/** As a cgroup counts: memory of its own and files in a private /tmp, but not the interpreter's shared pages. */
function bytesUnder(leader: number, limitBytes: number): number {
  const pids = [leader, ...descendantsOf(leader)];
  const sum = (file: string, fields: RegExp) =>
    pids
      .flatMap((pid) => [...readKernelFile(`/proc/${pid}/${file}`).matchAll(fields)])
      .reduce((bytes, [, kib]) => bytes + Number(kib) * 1024, 0);
  const files = privateFileBytes(pids[1]);
  const quick = files + sum('status', /^(?:RssAnon|RssShmem|VmSwap):\s+(\d+)/gm);
  if (quick <= limitBytes) return quick;
  // That counted pages which forked processes share once for each. The exact figure is slow, so it only confirms.
  return files + sum('smaps_rollup', /^(?:Pss_Anon|Pss_Shmem|SwapPss):\s+(\d+)/gm) || quick;
}

const TMPFS = 0x01021994;

function privateFileBytes(pid: number | undefined): number {
  if (pid === undefined) return 0;
  const usedIn = (folder: string) => {
    try {
      const inside = `/proc/${pid}/root${folder}`;
      const { type, blocks, bfree, bsize } = statfsSync(inside);
      return type === TMPFS && statSync(inside).dev !== statSync(folder).dev ? (blocks - bfree) * bsize : 0;
    } catch {
      return 0;
    }
  };
  return usedIn('/tmp') + usedIn('/dev');
}

/** For systems without `/proc`, such as macOS. */
async function bytesByGroup(): Promise<(leader: number) => number> {
  const { stdout } = await promisify(execFile)('ps', ['-A', '-o', 'pgid=,rss=']).catch(() => ({ stdout: '' }));
  const bytes = new Map<number, number>();
  for (const [, group, kib] of stdout.matchAll(/(\d+) +(\d+)/g)) {
    bytes.set(Number(group), (bytes.get(Number(group)) ?? 0) + Number(kib) * 1024);
  }
  return (leader) => bytes.get(leader) ?? 0;
}
