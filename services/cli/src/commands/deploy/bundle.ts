import { join, resolve } from 'node:path';
import { InputError } from '@invoq/input';
import { type BuildFailure, build } from 'esbuild';
import { stemOf } from './entry.ts';

export interface Bundle {
  /** Beside its source, so that paths from `import.meta.url` still lead to the function's other files. */
  readonly file: string;
  readonly code: Uint8Array;
  /** Every file that went into it, as absolute paths. */
  readonly inputs: readonly string[];
}

/** A bundled CommonJS package expects these, and an ES module has none. As globals they clash with no declaration. */
const COMMONJS_GLOBALS = [
  "globalThis.require ??= (await import('node:module')).createRequire(import.meta.url);",
  "globalThis.__filename ??= (await import('node:url')).fileURLToPath(import.meta.url);",
  "globalThis.__dirname ??= (await import('node:path')).dirname(globalThis.__filename);",
].join('\n');

/** One ES module of a TypeScript file and all that it imports. Types are dropped, not checked. */
export async function bundle(folder: string, entry: string): Promise<Bundle> {
  try {
    const { outputFiles, metafile } = await build({
      absWorkingDir: resolve(folder),
      entryPoints: [`./${entry}`],
      bundle: true,
      write: false,
      metafile: true,
      platform: 'node',
      format: 'esm',
      target: 'node20',
      banner: { js: COMMONJS_GLOBALS },
      logLevel: 'silent',
    });
    const inputs = Object.keys(metafile.inputs).map((input) => resolve(folder, input));
    return { file: `${stemOf(entry)}.mjs`, code: outputFiles[0]?.contents ?? new Uint8Array(), inputs };
  } catch (error) {
    const [first] = (error as Partial<BuildFailure>).errors ?? [];
    if (!first) throw error;
    const { file = entry, line = 1, column = 0 } = first.location ?? {};
    throw new InputError(`${join(folder, file)}:${line}:${column + 1}: ${first.text}`);
  }
}
