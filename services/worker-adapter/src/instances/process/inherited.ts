import { existsSync, openSync, readdirSync } from 'node:fs';
import { readKernelFile } from '../limits/process-tree.ts';

const FD_INFO = '/proc/self/fdinfo';
const CLOSE_ON_EXEC = 0o2000000;

function isPassedOn(fd: number): boolean {
  const [, flags] = /^flags:\s+(\d+)/m.exec(readKernelFile(`${FD_INFO}/${fd}`)) ?? [];
  return flags !== undefined && (Number.parseInt(flags, 8) & CLOSE_ON_EXEC) === 0;
}

/**
 * Of the descriptors that Node inherits, it hides only the low ones from its children. The others, such as a script's
 * lock file, would reach into a sandbox. These `stdio` entries, from `firstFd` on, put /dev/null in their place.
 */
export function maskInherited(firstFd: number): ('ignore' | number)[] {
  const open = existsSync(FD_INFO) ? readdirSync(FD_INFO).map(Number) : [];
  const inherited = new Set(open.filter((fd) => fd >= firstFd && isPassedOn(fd)));
  if (inherited.size === 0) return [];
  const nothing = openSync('/dev/null', 'r');
  const length = Math.max(...inherited) + 1 - firstFd;
  return Array.from({ length }, (_, index) => (inherited.has(firstFd + index) ? nothing : 'ignore'));
}
