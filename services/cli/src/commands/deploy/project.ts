import { readFileSync, statSync } from 'node:fs';
import { basename, dirname, join, posix, resolve } from 'node:path';
import { InputError, wideEncodingOf } from '@invoq/input';
import { messageOf, parseJson, parseRuntime } from '@invoq/protocol';
import { type Entry, findEntry, guessEntry, stemOf } from './entry.ts';
import { listFiles } from './files.ts';
import { findManifest, MANIFEST_NAMES, type Manifest, merged, readManifest } from './manifest.ts';

/** What the user pointed at: a folder, or one file in it. */
export interface Source {
  readonly folder: string;
  readonly file?: string;
}

export interface Project {
  readonly name: string;
  readonly settings: Manifest;
  readonly files: readonly string[];
  /** Absent for an image, and for a named handler whose file is not among the files. */
  readonly entry?: Entry;
}

const NAMELESS = new Set(['index', 'main', 'handler', 'function', 'app']);

export function sourceAt(path: string): Source {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats) throw new InputError(`${path}: no such file or folder`);
  if (stats.isDirectory()) return { folder: path };
  const file = basename(path);
  return { folder: dirname(path), file: MANIFEST_NAMES.includes(file) ? undefined : file };
}

/** Reads the settings, and guesses what they leave open. */
export function readProject(source: Source, flags: Manifest): Project {
  const { folder, file } = source;
  const settings = merged(manifestFor(source), flags);
  const name = settings.name ?? nameOf(source);
  if (settings.image !== undefined) return { name, settings, files: [] };

  const files = file === undefined ? listFiles(folder, settings.exclude) : [file];
  const language = parseRuntime(settings.runtime ?? '')?.language;
  const read = (path: string) => readSource(join(folder, path));
  if (settings.handler !== undefined) {
    const entry = findEntry(settings.handler, files, language);
    if (entry) read(entry.file);
    return { name, settings, files, entry };
  }
  const favourites = [
    ...(files.includes('package.json') ? mainOf(read('package.json')) : []),
    basename(resolve(folder)),
  ];
  try {
    return { name, settings, files, entry: guessEntry({ files, read, favourites }, language) };
  } catch (error) {
    throw new InputError(`${join(folder, file ?? '')}: ${messageOf(error)}`);
  }
}

/** PowerShell's `>` writes UTF-16, which neither Node nor Python can load. */
function readSource(path: string): string {
  const bytes = readFileSync(path);
  const encoding = wideEncodingOf(bytes);
  if (encoding) throw new InputError(`${basename(path)} is saved as ${encoding.toUpperCase()}; save it as UTF-8`);
  return bytes.toString().replace(/^\ufeff/, '');
}

/** A file takes the `invoq.yaml` beside it, unless that describes a handler in another file. */
function manifestFor({ folder, file }: Source): Manifest {
  const path = findManifest(folder);
  const manifest = path === undefined ? {} : readManifest(path);
  const isForAnother = file !== undefined && manifest.handler !== undefined && !findEntry(manifest.handler, [file]);
  return isForAnother ? {} : manifest;
}

/** The last part of the path that says something: `resize/src/index.ts` is `resize`. */
function nameOf({ folder, file }: Source): string {
  if (file !== undefined && !NAMELESS.has(stemOf(file))) return stemOf(file);
  const path = resolve(folder);
  return basename(basename(path) === 'src' ? dirname(path) : path);
}

function mainOf(packageJson: string): string[] {
  const parsed = parseJson(packageJson);
  const { main } = Object(parsed.ok ? parsed.value : undefined);
  return typeof main === 'string' ? [stemOf(posix.normalize(main))] : [];
}
