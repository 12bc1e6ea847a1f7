import type { Platform, Service } from '@invoq/platform';
import type { HostedWorkers } from '../hosted-workers.ts';

export async function startWorkerPort(_platform: Platform, _hosted: HostedWorkers): Promise<Service> {
  return { addresses: {}, drain: async () => {}, close: async () => {} };
}
