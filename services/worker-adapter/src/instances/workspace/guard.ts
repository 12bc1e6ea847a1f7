import { type ChildProcessByStdio, spawn } from 'node:child_process';
import type { Writable } from 'node:stream';

/** Each line lists the process groups that are alive. The input ends when the adapter does, however it does. */
const SCRIPT = `
while read -r line; do groups=$line; done
for group in $groups; do kill -s KILL -- "-$group"; done
for parent in "$@"; do
  for try in 1 2 3 4 5 6 7 8 9 10; do
    for cell in "$parent"/*/; do
      for pid in $(cat "$cell/cgroup.procs"); do [ "$pid" = 0 ] || kill -s KILL "$pid"; done
      rmdir "$cell"
    done
    [ ! -d "$parent" ] || rmdir "$parent" && break
    sleep 0.1
  done
done`;

export type Shell = ChildProcessByStdio<Writable, null, null>;

/** Starts a script that is out of reach of signals to the adapter's group, and reads a pipe that only we hold. */
export function startSurvivor(script: string, args: readonly string[]): Shell {
  const shell = spawn('/bin/sh', ['-c', script, 'invoq-guard', ...args], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  shell.on('error', () => {}).unref();
  shell.stdin.on('error', () => {});
  return shell;
}

/** A small process that outlives a killed adapter just long enough to kill its functions and remove their cgroups. */
export class Guard {
  readonly #cgroupFolders: readonly string[];
  readonly #groups = new Set<number>();
  #shell: Shell | undefined;

  constructor(cgroupFolders: readonly string[]) {
    this.#cgroupFolders = cgroupFolders;
    if (cgroupFolders.length > 0) this.#tell();
  }

  watch(group: number): void {
    this.#groups.add(group);
    this.#tell();
  }

  forget(group: number): void {
    this.#groups.delete(group);
    this.#tell();
  }

  /** For when the adapter has cleaned up by itself. */
  dismiss(): void {
    this.#shell?.kill('SIGKILL');
  }

  #tell(): void {
    if (!this.#shell?.stdin.writable) this.#shell = startSurvivor(SCRIPT, this.#cgroupFolders);
    this.#shell.stdin.write(`${[...this.#groups].join(' ')}\n`);
  }
}
