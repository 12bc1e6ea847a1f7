// Prints docs/settings.md from the settings' definitions: `npm run docs:settings`.
import { allSettings, type Command, defaultOf, type NamedSetting } from '@invoq/config';

const INTRODUCTION = `# Settings

Each setting is a flag, an environment variable and a key in a YAML file. A flag wins over a variable, and a variable
over the file.

\`\`\`sh
invoq up --api-port 8080
INVOQ_API_PORT=8080 invoq up
invoq up --config invoq.yaml    # holds "api-port: 8080"; INVOQ_CONFIG names the file too
\`\`\`

- \`invoq up\` takes every setting. All services may share one file, and each uses the keys that apply to it.
- Keys match in any spelling (\`api-port\`, \`api_port\`, \`apiPort\`). An unknown key is an error that suggests the right
  one; a misspelt variable is a warning.
- A list is written with commas, or as a YAML list. A \`<yaml>\` value is JSON or YAML text in a flag or variable.
- Paths are relative to the working directory. Port 0 picks a free port.
- A variable such as \`INVOQ_API_PORT=tcp://10.0.0.1:1323\`, which Kubernetes sets for a Service, is ignored.
- \`invoq up\` keeps the nats-server that it downloads in \`INVOQ_CACHE_DIR\`, by default \`~/.cache/invoq\`.
- Traces are set up by the standard \`OTEL_*\` variables; see [observability](observability.md).`;

const SECTIONS: readonly [title: string, command: Command | undefined][] = [
  ['Every process', undefined],
  ['The embedded broker of `invoq up`', 'up'],
  ['Gateway', 'gateway'],
  ['Scheduler', 'scheduler'],
  ['Worker-adapter', 'worker-adapter'],
];

function row(setting: NamedSetting): string {
  const flag = setting.value ? `--${setting.name} <${setting.value}>` : `--${setting.name}`;
  const fallback = defaultOf(setting);
  return `| \`${flag}\` | ${fallback === undefined ? '' : `\`${fallback}\``} | ${setting.help.replace(/[|<*]/g, '\\$&')} |`;
}

const tables = SECTIONS.map(([title, command]) => {
  const rows = allSettings.filter(({ of }) => of?.[0] === command).map(row);
  return [`## ${title}`, '', '| Flag | Default | Meaning |', '|---|---|---|', ...rows].join('\n');
});
console.log([INTRODUCTION, ...tables].join('\n\n'));
