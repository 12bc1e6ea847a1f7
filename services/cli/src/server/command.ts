import { isLoopback } from '@invoq/access';
import {
  type Command as CommandName,
  defaultOf,
  readYamlFile,
  resolveSettings,
  type Settings,
  settingsOf,
} from '@invoq/config';
import { InputError } from '@invoq/input';
import type { Command } from 'commander';

export function defineServerCommand(command: Command, name: CommandName): void {
  command.option('--config <file>', 'YAML file of settings');
  for (const setting of settingsOf(name)) {
    const fallback = defaultOf(setting);
    const flag = setting.value ? `--${setting.name} <${setting.value}>` : `--${setting.name}`;
    command.option(flag, fallback === undefined ? setting.help : `${setting.help} (default: ${fallback})`);
  }
  command.addHelpText(
    'after',
    '\nEach flag is also a variable (--api-port is INVOQ_API_PORT) and a key of the --config file.',
  );
  command.action(async (flags: Record<string, unknown>) => {
    const settings = readSettings(flags);
    const { run } = await import('./run.ts');
    await run(name, settings);
  });
}

function readSettings(flags: Record<string, unknown>): Settings {
  const path = (flags.config as string | undefined) ?? (process.env.INVOQ_CONFIG || undefined);
  const file = path === undefined ? undefined : { path, content: readYamlFile(path) };
  const settings = resolveSettings({ flags, env: process.env, file });
  if (!isLoopback(settings.host) && settings.token === undefined && !settings.insecure) {
    throw new InputError(
      `Anyone who can reach ${settings.host} could run code here; set --token, or accept that with --insecure`,
    );
  }
  return settings;
}
