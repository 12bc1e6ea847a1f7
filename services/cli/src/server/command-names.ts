import type { Command } from '@invoq/config';

export const SERVER_COMMANDS: ReadonlyMap<Command, string> = new Map([
  ['up', 'Run all three services, and a NATS server unless --nats names one'],
  ['gateway', 'Run the gateway: the HTTP and WebSocket doors'],
  ['scheduler', 'Run the scheduler: admission, placement, jobs and cron'],
  ['worker-adapter', 'Run the worker-adapter: uploaded code, iii workers and external URLs'],
]);
