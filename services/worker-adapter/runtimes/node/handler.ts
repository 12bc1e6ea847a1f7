import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { inspect, types } from 'node:util';
import type { Assignment, Thrown } from '../wire.ts';

export type Handler = (input: unknown, context: object) => unknown;
type Exports = Record<string, unknown>;

const NEEDS_IMPORT = new Set<unknown>(['ERR_REQUIRE_ESM', 'ERR_REQUIRE_ASYNC_MODULE']);
const MODULE_SYNTAX = /Cannot use import statement|Unexpected token 'export'|import\.meta/;

export async function loadHandler({ folder, file, member }: Assignment): Promise<Handler> {
  const exported = await loadModule(join(folder, file)).catch((error) => rethrowWithPlace(error, join(folder, file)));
  const name = member ?? 'default';
  // Compilers that turn `export default` into CommonJS put it one level down.
  for (const owner of [Object(exported), Object(Object(exported).default)] as Exports[]) {
    const handler = owner[name];
    if (typeof handler === 'function') return handler.bind(owner);
  }
  if (member === undefined && typeof exported === 'function') return exported as Handler;

  const wanted = member === undefined ? 'a function as its default export' : `a function named '${member}'`;
  const names = Object.keys(Object(exported)).join(', ');
  const message = `${file} does not export ${wanted}; it exports ${names || 'nothing by name'}`;
  throw Object.assign(new Error(message), { name: 'HandlerNotFound', stack: undefined });
}

/** `require` comes first because it is the quicker by several milliseconds. */
async function loadModule(path: string): Promise<unknown> {
  try {
    return createRequire(path)(path);
  } catch (error) {
    const isModule = error instanceof SyntaxError && MODULE_SYNTAX.test(error.message);
    if (!isModule && !NEEDS_IMPORT.has(Object(error).code)) throw error;
    return import(pathToFileURL(path).href);
  }
}

/** Node tells where an ES module's syntax error is only when it prints the error itself. */
async function rethrowWithPlace(error: unknown, path: string): Promise<never> {
  if (error instanceof SyntaxError && !error.stack?.includes(path)) {
    const { spawnSync } = await import('node:child_process');
    const check = ['--input-type=module', '--check'];
    const { stderr } = spawnSync(process.execPath, check, { input: readFileSync(path), encoding: 'utf8' });
    const place = /^\[stdin\](:\d+\n.*\n.*\n)/.exec(stderr)?.[1];
    if (place) error.stack = `${path}${place}\n${error.stack}`;
  }
  throw error;
}

const MAX_TEXT = 16_384;
const isEngineFrame = (line: string) => line.includes(__filename) || /^\s+at (.* \()?(async )?node:/.test(line);

/** Anything can be thrown, even a value that throws when it is looked at. */
export function describeThrown(error: unknown): Thrown {
  try {
    if (!(error instanceof Error || types.isNativeError(error))) {
      const { message } = Object(error);
      const text = typeof error === 'string' ? error : typeof message === 'string' ? message : inspect(error);
      return { type: 'Error', message: text.slice(0, MAX_TEXT) };
    }
    const frames = error.stack?.split('\n').filter((line) => !isEngineFrame(line));
    return {
      type: String(error.name === 'Error' ? error.constructor.name || error.name : error.name),
      message: String(error.message).slice(0, MAX_TEXT),
      stack: frames?.join('\n').slice(0, MAX_TEXT),
    };
  } catch {
    return { type: 'Error', message: 'The function threw a value that cannot be described' };
  }
}
