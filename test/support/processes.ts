import { execFileSync } from 'node:child_process';

/** Every running process. One that has exited and only awaits its parent is left out. */
function processTable() {
  return execFileSync('ps', ['-A', '-o', 'pid=,ppid=,stat=,args='], { encoding: 'utf8', maxBuffer: 64e6 })
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter(([pid, , state]) => pid && !state?.startsWith('Z'))
    .map(([pid, parent, , ...args]) => ({ pid: Number(pid), parent: Number(parent), command: args.join(' ') }));
}

export function descendantsOf(root: number) {
  const table = processTable();
  const found = table.filter(({ parent }) => parent === root);
  for (const { pid } of found) found.push(...table.filter(({ parent }) => parent === pid));
  return found;
}

export function stillRunning(processes: readonly { pid: number }[]) {
  return processTable().filter((running) => processes.some(({ pid }) => pid === running.pid));
}
