import { totalmem } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { folderWith } from '../../../../../test/support/api.ts';
import { settingsFor } from './cgroups.ts';
import { MIB } from './limiter.ts';
import { locateCgroup, resourcesOf } from './own-cgroup.ts';

const mount = (root: string, at: string, type: string, options: string) =>
  `31 24 0:27 ${root} ${at} rw,nosuid shared:9 - ${type} ${type} ${options}\n`;
const everyController = (folder: string) => ({ memory: folder, cpu: folder, pids: folder });

describe('locateCgroup', () => {
  const unified = mount('/', '/cg', 'cgroup2', 'rw,nsdelegate');

  it('finds version 2', () => {
    const folders = everyController('/cg/system.slice/invoq.service');
    expect(locateCgroup('0::/system.slice/invoq.service\n', unified)).toEqual({ version: 2, folders });
  });

  it("prefers version 1 where that has the memory controller, and allows for a container's mount", () => {
    const mounts =
      unified +
      mount('/', '/cg/cpuset', 'cgroup', 'rw,cpuset') +
      mount('/box/1', '/cg/memory', 'cgroup', 'rw,memory') +
      mount('/', '/cg/cpu', 'cgroup', 'rw,cpu,cpuacct');
    expect(locateCgroup('4:memory:/box/1\n3:cpuset:/\n2:cpu,cpuacct:/a:b\n0::/\n', mounts)).toEqual({
      version: 1,
      folders: { memory: '/cg/memory', cpu: '/cg/cpu/a:b' },
    });
  });

  it('finds none without a mount, or outside it', () => {
    expect([locateCgroup('', ''), locateCgroup('0::/\n', ''), locateCgroup('0::/../x\n', unified)]).toEqual(Array(3));
  });
});

describe('resourcesOf', () => {
  it('takes the tightest limit on the way up', () => {
    const top = folderWith({
      'memory.max': `${300 * MIB}\n`,
      'cpu.max': 'max 100000\n',
      'own/memory.max': 'max\n',
      'own/cpu.max': '50000 100000\n',
    });
    expect(resourcesOf({ version: 2, folders: everyController(join(top, 'own')) })).toEqual({
      memoryMb: 300,
      cpus: 0.5,
    });
  });

  it("reads version 1, whose 'no limit' is a huge number", () => {
    const files = {
      'memory.limit_in_bytes': '9223372036854771712',
      'cpu.cfs_quota_us': '25000',
      'cpu.cfs_period_us': '100000',
    };
    const resources = resourcesOf({ version: 1, folders: everyController(folderWith(files)) });
    expect(resources).toEqual({ memoryMb: Math.floor(totalmem() / MIB), cpus: 0.25 });
  });
});

it.each([
  [0.5, '50000 100000'],
  [0.001, '1000 100000'],
  [0, 'max 100000'],
])('writes a CPUDemand of %d for version 2 as %s', (cpuDemand, text) => {
  expect(settingsFor(2, { memoryMb: 1, cpuDemand, processes: 9 })).toContainEqual(['cpu', 'cpu.max', text]);
});
