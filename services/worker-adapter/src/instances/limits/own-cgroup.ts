import { availableParallelism, totalmem } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { MIB } from './limiter.ts';
import { readKernelFile } from './process-tree.ts';

export const CONTROLLERS = ['memory', 'cpu', 'pids'] as const;
export type Controller = (typeof CONTROLLERS)[number];

/** Where this process's own cgroup is. In version 2 every controller has the same folder. */
export interface OwnCgroup {
  readonly version: 1 | 2;
  readonly folders: Readonly<Partial<Record<Controller, string>>>;
}

/** Reads `/proc/self/cgroup` and `/proc/self/mountinfo`. The memory controller decides which version is in use. */
export function locateCgroup(membership: string, mountinfo: string): OwnCgroup | undefined {
  const paths = [...membership.matchAll(/^\d+:([^:\n]*):(.*)$/gm)];
  const mounts = [...mountinfo.matchAll(/^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$/gm)];
  /** Version 2 is listed as the controller with no name. */
  const folderOf = (name: string) => {
    const path = paths.find(([, names = '']) => names.split(',').includes(name))?.[2];
    const [, root, mountPoint] =
      mounts.find(([, , , type, options = '']) => (name ? options.split(',').includes(name) : type === 'cgroup2')) ??
      [];
    if (path === undefined || root === undefined || mountPoint === undefined) return undefined;
    // In a container the mount often starts at the container's own cgroup.
    const below = relative(root, path);
    return below.startsWith('..') || path.startsWith('/..') ? undefined : join(mountPoint, below);
  };
  const memory = folderOf('memory');
  if (memory) return { version: 1, folders: { memory, cpu: folderOf('cpu'), pids: folderOf('pids') } };
  const unified = folderOf('');
  return unified ? { version: 2, folders: { memory: unified, cpu: unified, pids: unified } } : undefined;
}

export function ownCgroup(): OwnCgroup | undefined {
  return locateCgroup(readKernelFile('/proc/self/cgroup'), readKernelFile('/proc/self/mountinfo'));
}

/** The tightest limits on a cgroup and those above it, else what the host has. */
export function resourcesOf(cgroup: OwnCgroup | undefined): { memoryMb: number; cpus: number } {
  const isV1 = cgroup?.version === 1;
  const read = (folder: string, file: string) => Number.parseInt(readKernelFile(join(folder, file)), 10);
  const memoryIn = (folder: string) => read(folder, isV1 ? 'memory.limit_in_bytes' : 'memory.max');
  const cpusIn = (folder: string) => {
    if (isV1) return read(folder, 'cpu.cfs_quota_us') / read(folder, 'cpu.cfs_period_us');
    const [quota, period] = readKernelFile(join(folder, 'cpu.max')).split(' ');
    return Number(quota) / Number(period);
  };
  return {
    memoryMb: Math.floor(Math.min(totalmem(), ...limitsFrom(cgroup?.folders.memory, memoryIn)) / MIB),
    cpus: Math.min(availableParallelism(), ...limitsFrom(cgroup?.folders.cpu, cpusIn)),
  };
}

/** No limit is written as `max` or -1, and outside the cgroup mount there is no file: none of those is above 0. */
function limitsFrom(folder: string | undefined, read: (folder: string) => number): number[] {
  if (folder === undefined || folder === dirname(folder)) return [];
  return [read(folder), ...limitsFrom(dirname(folder), read)].filter((limit) => limit > 0);
}
