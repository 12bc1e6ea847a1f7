import { type Command, Option } from 'commander';
import { clientCommand, jsonFlag } from './client-command.ts';
import { durationMs } from './values.ts';

const system = () => import('../actions/system.ts');
const tokens = () => import('../actions/tokens.ts');

export function addOperatorCommands(program: Command): void {
  clientCommand(program, 'status', {
    summary: "Show the area's processes, load and free capacity",
    examples: ['invoq status', 'invoq status --json | jq .AvailableMemMB'],
    load: async () => (await system()).status,
  }).addOption(jsonFlag());

  clientCommand(program, 'workers', {
    summary: 'List workers and instances',
    examples: ['invoq workers', "invoq workers --json | jq '.[].Metrics'"],
    load: async () => (await system()).workers,
  }).addOption(jsonFlag());

  clientCommand(program, 'events [pattern]', {
    summary: 'Follow events as they happen',
    details: 'In the pattern, * matches one dot-separated part and a final > the rest.',
    examples: ['invoq events', "invoq events 'engine.job.*'", "invoq events 'orders.>' --json"],
    load: async () => (await import('../actions/streams.ts')).events,
  }).addOption(jsonFlag('Print one JSON object a line'));

  const group = program.command('token').description('Create, list and revoke access tokens');

  clientCommand(group, 'create', {
    summary: 'Create a token and print it, this once',
    examples: [
      'invoq token create --scope invoke --prefix shop. --expires 12h',
      'invoq token create --scope worker --name billing',
    ],
    load: async () => (await tokens()).create,
  })
    .addOption(new Option('--scope <scope>', 'What it may do').choices(['admin', 'worker', 'invoke']).default('invoke'))
    .option('--prefix <text>', 'Only for functions whose name starts with this')
    .option('--expires <time>', 'Its lifetime, such as 12h (default: 30d)', durationMs)
    .option('--name <name>', "A name to revoke it by, or to use as a function's service account")
    .addOption(jsonFlag());

  clientCommand(group, 'list', {
    summary: 'List tokens, without their secrets',
    examples: ['invoq token list'],
    load: async () => (await tokens()).list,
  })
    .alias('ls')
    .addOption(jsonFlag());

  clientCommand(group, 'revoke <id-or-name>', {
    summary: 'Revoke a token everywhere, and close its sockets',
    examples: ['invoq token revoke billing'],
    load: async () => (await tokens()).revoke,
  });
}
