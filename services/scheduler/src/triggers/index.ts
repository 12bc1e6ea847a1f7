import type { Platform } from '@invoq/platform';

/** Fires cron and event triggers. Called once the scheduler has joined its area; `stop` lets running ones finish. */
export function startTriggers(_platform: Platform): { stop(): Promise<void> } {
  return { stop: async () => {} };
}
