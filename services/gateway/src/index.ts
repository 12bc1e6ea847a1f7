import type { Platform, Service } from '@invoq/platform';

export async function startGateway(_platform: Platform): Promise<Service> {
  return { addresses: {}, drain: async () => {}, close: async () => {} };
}
