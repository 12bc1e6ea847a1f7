import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readlinkSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import { rm, utimes } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join, resolve } from 'node:path';
import { InputError } from '@invoq/input';
import { messageOf } from '@invoq/protocol';

const TOUCH_INTERVAL_MS = 60_000;
/** When an owner's process cannot be seen from here, its folder counts as abandoned after this long untouched. */
const ABANDONED_AFTER_MS = 3_600_000;
const OWNER = /^([\da-f]{8})-(\d+)-[\da-f]+$/;

/** Names the set of processes whose ids mean the same to us as to them. */
function pidSpace(): string {
  const namespace = existsSync('/proc/self/ns/pid') ? readlinkSync('/proc/self/ns/pid') : '';
  return createHash('sha256').update(`${hostname()} ${namespace}`).digest('hex').slice(0, 8);
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/** This adapter's own folder in the data directory. Adapters that share the directory share no file in it. */
export class Workspace {
  /** Unique to this run of the adapter. It also names its cgroups and labels its containers. */
  readonly owner: string;
  readonly folder: string;
  readonly #root: string;
  readonly #space = pidSpace();
  #created = 0;

  constructor(dataDir: string, memberId: string) {
    this.owner = `${this.#space}-${process.pid}-${memberId}`;
    const root = resolve(dataDir, 'instances');
    try {
      mkdirSync(join(root, this.owner), { recursive: true, mode: 0o700 });
    } catch (error) {
      throw new InputError(`Cannot keep code in the data directory (--data-dir): ${messageOf(error)}`);
    }
    this.#root = realpathSync(root);
    this.folder = join(this.#root, this.owner);
    this.#restore();
    setInterval(() => utimes(this.folder, new Date(), new Date()).catch(() => {}), TOUCH_INTERVAL_MS).unref();
  }

  newFolder(kind: string): string {
    if (!existsSync(this.folder)) this.#restore();
    const folder = join(this.folder, `${kind}-${++this.#created}`);
    mkdirSync(folder);
    return folder;
  }

  /** Never rejects: what cannot be removed now is removed with the rest by a later start. */
  remove(path: string): Promise<void> {
    return rm(path, { recursive: true, force: true }).catch(() => {});
  }

  /** What adapters that crashed have left. */
  abandoned(): { owner: string; folder: string }[] {
    const isAbandoned = ({ owner, folder }: { owner: string; folder: string }) => {
      const [, space, pid] = OWNER.exec(owner) ?? [];
      if (space === undefined || owner === this.owner) return false;
      if (space === this.#space) return Number(pid) === process.pid || !isRunning(Number(pid));
      return Date.now() - (statSync(folder, { throwIfNoEntry: false })?.mtimeMs ?? 0) > ABANDONED_AFTER_MS;
    };
    return readdirSync(this.#root)
      .map((owner) => ({ owner, folder: join(this.#root, owner) }))
      .filter(isAbandoned);
  }

  #restore(): void {
    mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    // Without it, Node would take the module type of unpacked code from whatever project holds the data directory.
    writeFileSync(join(this.folder, 'package.json'), '{}');
  }
}
