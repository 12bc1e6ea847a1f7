#!/usr/bin/env node
import { Command } from 'commander';
import manifest from '../../../package.json' with { type: 'json' };
import { addClientCommands } from './commands/index.ts';
import { SERVER_COMMANDS } from './server/command-names.ts';

const program = new Command('invoq').description(manifest.description).version(manifest.version);

try {
  for (const [name, summary] of SERVER_COMMANDS) {
    const command = program.command(name).helpGroup('Run the engine:').description(summary);
    // Their flags come from the settings' schemas, which client commands should not pay for loading.
    if (process.argv.includes(name)) (await import('./server/command.ts')).defineServerCommand(command, name);
  }
  addClientCommands(program);
  await program.parseAsync();
} catch (error) {
  process.stderr.write(`invoq: ${error instanceof Error ? error.message : error}\n`);
  process.exit(1);
}
