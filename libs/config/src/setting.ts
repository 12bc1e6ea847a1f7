import { InputError, matchKeys } from '@invoq/input';
import type { Role } from '@invoq/protocol';
import { z } from 'zod';
import { parseYaml } from './yaml.ts';

/** `up` runs every role, and alone has the embedded broker. */
export type Command = Role | 'up';

/** One setting: a flag, an environment variable and a key of the config file. */
export interface Setting<T> {
  /** Takes text from a flag or variable, or any value from YAML. */
  readonly schema: z.ZodType<T>;
  /** Names the value in `--help`. A switch has none. */
  readonly value?: string;
  readonly help: string;
  /** The commands that take it besides `up`; all of them when absent. */
  readonly of?: readonly Command[];
  /** Its value never appears in a message. */
  readonly secret?: boolean;
}

const fromText = (value: unknown) => (typeof value === 'string' && value.trim() !== '' ? Number(value) : value);

export const number = (min: number, max = Number.MAX_SAFE_INTEGER) =>
  z.preprocess(
    fromText,
    z.number('must be a number').min(min, `must be at least ${min}`).max(max, `must be at most ${max}`),
  );

export const integer = (min: number, max?: number) =>
  number(min, max).refine(Number.isInteger, 'must be a whole number');

export const port = () => integer(0, 65_535);

export const text = () =>
  z.preprocess(
    (value) => (typeof value === 'number' || typeof value === 'boolean' ? String(value) : value),
    z.string('must be text').trim().min(1, 'must not be empty'),
  );

export const toggle = () => text().pipe(z.stringbool('must be true or false'));

export const oneOf = <const T extends readonly [string, ...string[]]>(...choices: T) =>
  text()
    .transform((choice) => choice.toLowerCase())
    .pipe(z.enum(choices, `must be one of ${choices.join(', ')}`));

/** A YAML list, or text with commas between the items. */
export const list = <T>(item: z.ZodType<T>) =>
  z.preprocess((value) => {
    if (typeof value !== 'string') return Array.isArray(value) ? value : [value];
    return value
      .split(',')
      .map((part) => part.trim())
      .filter(Boolean);
  }, z.array(item));

/** Lets a step that throws `InputError` report it as an issue of the field. */
const reporting = (step: (value: unknown) => unknown) => (value: unknown, context: z.RefinementCtx) => {
  try {
    return step(value);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    context.addIssue({ code: 'custom', message: error.message });
    return z.NEVER;
  }
};

/** A nested value. On the command line or in a variable it is written as JSON or YAML. */
export const structured = <T>(schema: z.ZodType<T>) =>
  z.preprocess(
    reporting((value) => (typeof value === 'string' ? parseYaml(value) : value)),
    schema,
  );

/** A mapping whose keys match in any spelling. A misspelt key is an error, and a key with no value is left out. */
export const fields = <Shape extends z.ZodRawShape>(shape: Shape) =>
  z.preprocess(
    reporting((value) => (isMapping(value) ? withoutNulls(matchKeys(value, Object.keys(shape))) : value)),
    z.object(shape, 'must be a mapping of settings'),
  );

const withoutNulls = (mapping: object) =>
  Object.fromEntries(Object.entries(mapping).filter(([, item]) => item !== null));

export function isMapping(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
