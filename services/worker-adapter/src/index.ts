import type { Platform, Service } from '@invoq/platform';
import { HostedWorkers } from './hosted-workers.ts';
import { startWorkerPort } from './iii/index.ts';
import { startInstances } from './instances/index.ts';

export async function startWorkerAdapter(platform: Platform): Promise<Service> {
  const hosted = new HostedWorkers(platform);
  const parts = [await startWorkerPort(platform, hosted), await startInstances(platform, hosted)];
  return {
    addresses: Object.assign({}, ...parts.map(({ addresses }) => addresses)),
    async drain() {
      await Promise.all(parts.map((part) => part.drain()));
    },
    async close() {
      await Promise.all(parts.map((part) => part.close()));
    },
  };
}
