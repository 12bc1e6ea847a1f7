import { createRequire } from 'node:module';
import { createContext, Script } from 'node:vm';
import { isMapping } from '@invoq/config';
import type { Ajv, ErrorObject, Options } from 'ajv';

/** Says what is wrong with a value, naming the field; undefined when nothing is. */
export type Validate = (value: unknown) => string | undefined;

const MAX_VALIDATION_MS = 250;
/** Keywords with which a short value can take a long time. */
const COSTLY_KEYWORDS = /"(\$ref|\$dynamicRef|\$recursiveRef|uniqueItems)":/;
const NEWER_KEYWORDS = /json-schema\.org\/draft\/20|"(prefixItems|dependentRequired|unevaluatedProperties)":/;

// Loaded on first use, and synchronously, so that calls keep their order.
const load = createRequire(import.meta.url);

const isMapOfObjects = (value: unknown): value is Record<string, object> =>
  isMapping(value) && Object.keys(value).length > 0 && Object.values(value).every(isMapping);

/** iii's written protocol also gives a format as a map from each required field to that field's schema. */
function asJsonSchema(format: unknown): unknown {
  if (!isMapOfObjects(format) || isMapOfObjects(format.properties)) return format;
  return { type: 'object', properties: format, required: Object.keys(format) };
}

/**
 * Patterns run in linear time, on RE2. What RE2 cannot express, such as a lookahead, and the costly keywords run
 * under a deadline instead. Throws if the format is no schema.
 */
export function compileFormat(format: unknown): Validate {
  const schema = asJsonSchema(format);
  if (typeof schema === 'boolean') return () => (schema ? undefined : 'no value is allowed');
  if (!isMapping(schema)) throw new Error('it must be an object');
  const text = JSON.stringify(schema);
  let needsDeadline = COSTLY_KEYWORDS.test(text);

  const regExp = (pattern: string, flags: string) => {
    const linear = linearPattern(pattern);
    needsDeadline ||= !linear;
    return linear ?? new RegExp(pattern, flags);
  };
  const options: Options = {
    strict: false,
    meta: false,
    validateSchema: false,
    validateFormats: false,
    ownProperties: true,
    logger: false,
    code: { regExp: Object.assign(regExp, { code: 'regExp' }) },
  };
  const Compiler: typeof Ajv = load(NEWER_KEYWORDS.test(text) ? 'ajv/dist/2020.js' : 'ajv');
  const isValid = new Compiler(options).compile({ ...schema, $async: undefined });
  const validate: Validate = (value) => (isValid(value) ? undefined : describe(isValid.errors?.at(-1)));
  return needsDeadline ? withDeadline(validate) : validate;
}

function linearPattern(pattern: string) {
  const { RE2JS }: typeof import('re2js') = load('re2js');
  try {
    const compiled = RE2JS.compile(RE2JS.translateRegExp(pattern));
    // Ajv tells patterns apart by their text.
    return { test: (text: string) => compiled.test(text), toString: () => `re2 ${pattern}` };
  } catch {
    return undefined;
  }
}

let timed: { readonly script: Script; readonly context: { run?: () => string | undefined } } | undefined;

function withDeadline(validate: Validate): Validate {
  timed ??= { script: new Script('run()'), context: createContext({}) };
  const { script, context } = timed;
  return (value) => {
    context.run = () => validate(value);
    try {
      return script.runInContext(context, { timeout: MAX_VALIDATION_MS });
    } catch {
      return `checking it took more than the limit of ${MAX_VALIDATION_MS} ms, or never ended`;
    } finally {
      context.run = undefined;
    }
  };
}

function describe(error: ErrorObject | undefined): string {
  const path = error?.instancePath.slice(1).replaceAll('/', '.');
  const extra = error?.params.additionalProperty;
  return `${path ? `${path}: ` : ''}${error?.message}${extra === undefined ? '' : ` ('${extra}')`}`;
}
