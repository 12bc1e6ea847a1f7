import type { Platform } from '@invoq/platform';
import { startAvailability } from './availability.ts';
import { startCron } from './cron.ts';
import { Firing } from './firing.ts';
import { startSubscriptions } from './subscriptions.ts';

/** Fires cron and event triggers. Called once the scheduler has joined its area; `stop` lets running ones finish. */
export function startTriggers(platform: Platform): { stop(): Promise<void> } {
  const firing = new Firing(platform);
  const stops = [startCron, startSubscriptions, startAvailability].map((start) => start(platform, firing));
  return {
    async stop() {
      await Promise.allSettled(stops.map((stop) => stop()));
      await firing.finished();
    },
  };
}
