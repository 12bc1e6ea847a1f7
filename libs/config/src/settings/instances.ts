import { integer, number, type Setting } from '../setting.ts';

const of = ['worker-adapter'] as const;

/** How a worker-adapter runs uploaded code. */
export const instanceSettings = {
  memoryMb: {
    schema: integer(0).optional(),
    value: 'mb',
    help: 'Memory to give to instances; by default that of the cgroup, else the host',
    of,
  },
  cpus: {
    schema: number(0).optional(),
    value: 'count',
    help: 'CPUs to give to instances; by default those of the cgroup, else the host',
    of,
  },
} satisfies Record<string, Setting<unknown>>;
