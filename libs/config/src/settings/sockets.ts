import { port, type Setting } from '../setting.ts';

const of = ['worker-adapter'] as const;

/** How a worker-adapter serves iii workers and their external HTTP functions. */
export const socketSettings = {
  workerPort: { schema: port().default(49134), value: 'port', help: 'Port for iii workers', of },
} satisfies Record<string, Setting<unknown>>;
