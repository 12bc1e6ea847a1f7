import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fields, integer, isMapping, list, number, readYamlFile, text, toggle } from '@invoq/config';
import { InputError } from '@invoq/input';
import { describeIssues } from '@invoq/protocol';
import { z } from 'zod';
import { Exit } from '../terminal/exit.ts';
import { triggerSchema } from '../trigger-spec.ts';

export const MANIFEST_NAMES = ['invoq.yaml', 'invoq.yml'];

/** A variable without a value takes that of whoever deploys, so that a secret need not be written down. */
type Variable = [name: string, value: string | null];

function variableOf(assignment: unknown): unknown {
  if (typeof assignment !== 'string') return assignment;
  const at = assignment.indexOf('=');
  return at === -1 ? [assignment, null] : [assignment.slice(0, at), assignment.slice(at + 1)];
}

const variables = z.preprocess(
  (given) => (isMapping(given) ? Object.entries(given) : [given].flat().map(variableOf)),
  z.array(
    z.custom<Variable>((entry) => Array.isArray(entry) && (entry[1] === null || typeof entry[1] === 'string'), {
      error: ({ input }) => (Array.isArray(input) ? `the value of ${input[0]} must be text` : 'must be NAME=value'),
    }),
  ),
);

const manifestSchema = fields({
  name: text().optional(),
  runtime: text().optional(),
  handler: text().optional(),
  image: text().optional(),
  'memory-mb': integer(1).optional(),
  'cpu-demand': number(-1).optional(),
  'timeout-ms': integer(1).optional(),
  'max-concurrency': integer(1).optional(),
  'min-instances': integer(0).optional(),
  'max-instances': integer(1).optional(),
  retries: integer(0).optional(),
  idempotent: toggle().optional(),
  public: toggle().optional(),
  'service-account': text().optional(),
  env: variables.optional(),
  exclude: list(text()).optional(),
  triggers: z.array(triggerSchema, 'must be a list, with a "- " before each trigger').optional(),
});

/** What `invoq.yaml` holds. The flags of `invoq deploy` have the same names. */
export type Manifest = z.infer<typeof manifestSchema>;

export function findManifest(folder: string): string | undefined {
  const [path, other] = MANIFEST_NAMES.map((name) => join(folder, name)).filter((file) => existsSync(file));
  if (other) throw new InputError(`Both ${path} and ${other} exist; keep one`);
  return path;
}

export function readManifest(path: string): Manifest {
  const content = readYamlFile(path, { jsonKeys: ['config', 'metadata'] }) ?? {};
  if (!isMapping(content)) throw new InputError(`${path}: must be a mapping of settings, such as "memory-mb: 256"`);
  const parsed = manifestSchema.safeParse(content);
  if (parsed.success) return parsed.data;
  throw new InputError(`${path}: ${describeIssues(parsed.error)}`);
}

export function readFlags(flags: object): Manifest {
  const parsed = manifestSchema.safeParse(flags);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  throw new Exit('usage', `--${String(issue?.path[0])}: ${issue?.message}`);
}

/** A flag wins over the file, and variables add up. */
export function merged(file: Manifest, flags: Manifest): Manifest {
  return { ...file, ...flags, env: [...(file.env ?? []), ...(flags.env ?? [])] };
}

export function environmentOf({ env = [] }: Manifest, own: NodeJS.ProcessEnv): Record<string, string> {
  const values = [...new Map(env)].map(([name, given]) => {
    const value = given ?? (Object.hasOwn(own, name) ? own[name] : undefined);
    if (value !== undefined) return [name, value];
    throw new InputError(`env: ${name} has no value, and is not set in your environment`);
  });
  return Object.fromEntries(values);
}
