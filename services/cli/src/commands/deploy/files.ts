import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { InputError } from '@invoq/input';
import ignore from 'ignore';
import { MANIFEST_NAMES } from './manifest.ts';

/** History, secrets and litter. A `!` pattern in `exclude` brings one back. */
const LEFT_OUT = [
  ...['.git', '.hg', '.svn', '.invoq'],
  ...['.env', '.env.*', '.envrc', '.npmrc', ...MANIFEST_NAMES.map((name) => `/${name}`)],
  ...['.venv', '__pycache__', '.mypy_cache', '.ruff_cache', '.pytest_cache', '.DS_Store', '*.swp', '*~'],
];

/** Ten times what an engine takes by default. It stops a deploy of a home folder early. */
const MAX_FILES = 500_000;

/** The files and links to upload, sorted, as paths with `/` from the folder. Patterns are those of `.gitignore`. */
export function listFiles(folder: string, exclude: readonly string[] = []): string[] {
  const rules = ignore({ allowRelativePaths: true }).add([...LEFT_OUT, ...exclude]);
  const files: string[] = [];
  const walk = (prefix: string) => {
    for (const entry of readdirSync(join(folder, prefix), { withFileTypes: true })) {
      const path = prefix + entry.name + (entry.isDirectory() ? '/' : '');
      if (rules.ignores(path)) continue;
      if (entry.isDirectory()) walk(path);
      else if (entry.isFile() || entry.isSymbolicLink()) files.push(path);
      if (files.length > MAX_FILES) throw new InputError(`${folder} exceeds the limit of ${MAX_FILES} files`);
    }
  };
  walk('');
  return files.sort();
}
