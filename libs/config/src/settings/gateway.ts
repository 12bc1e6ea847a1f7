import { port, type Setting } from '../setting.ts';

const of = ['gateway'] as const;

export const gatewaySettings = {
  apiPort: { schema: port().default(1323), value: 'port', help: 'Port for management, /invoke and the dashboard', of },
  httpPort: { schema: port().default(3111), value: 'port', help: 'Port for HTTP triggers and /<function>', of },
} satisfies Record<string, Setting<unknown>>;
