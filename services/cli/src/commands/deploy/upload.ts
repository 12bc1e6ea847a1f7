import type { CreateRequest } from '@invoq/api';
import { InputError } from '@invoq/input';
import { CUSTOM_RUNTIME } from '@invoq/protocol';
import type { Bundle } from './bundle.ts';
import { handlerOf, isTypeScript } from './entry.ts';
import { environmentOf } from './manifest.ts';
import { pack } from './pack.ts';
import type { Project } from './project.ts';

export interface Upload {
  readonly request: CreateRequest;
  readonly fileCount: number;
  readonly archiveBytes: number;
  /** What a bundle was made of, which may lie outside the folder. */
  readonly imports: readonly string[];
}

const DEFAULT_MEMORY_MB = 128;
const RUNTIMES = { node: 'nodejs', python: 'python' };

export async function prepareUpload(folder: string, { name, settings, files, entry }: Project): Promise<Upload> {
  const request = {
    Name: name,
    MemoryMB: settings['memory-mb'] ?? DEFAULT_MEMORY_MB,
    CPUDemand: settings['cpu-demand'],
    TimeoutMs: settings['timeout-ms'],
    MaxConcurrency: settings['max-concurrency'],
    MinInstances: settings['min-instances'],
    MaxInstances: settings['max-instances'],
    Retries: settings.retries,
    Idempotent: settings.idempotent,
    Public: settings.public,
    ServiceAccount: settings['service-account'],
    Env: environmentOf(settings, process.env),
    Handler: settings.handler,
  };
  if (settings.image !== undefined) {
    const Runtime = settings.runtime ?? CUSTOM_RUNTIME;
    if (Runtime !== CUSTOM_RUNTIME) throw new InputError(`An image has the runtime ${CUSTOM_RUNTIME}, not ${Runtime}`);
    return {
      request: { ...request, Runtime, CustomImage: settings.image },
      fileCount: 0,
      archiveBytes: 0,
      imports: [],
    };
  }

  const Runtime = settings.runtime ?? (entry && RUNTIMES[entry.language]);
  if (Runtime === undefined) throw new InputError(`${folder}: found no file for the handler "${settings.handler}"`);
  const bundle = entry && (await bundleIfTypeScript(folder, entry.file));
  const packed = bundle ? files.filter((file) => file !== bundle.file && !isBundled(file)) : files;
  const archive = pack(folder, packed, bundle);
  const ownHandler = entry && handlerOf({ ...entry, file: bundle?.file ?? entry.file });
  const Handler = bundle ? ownHandler : (settings.handler ?? ownHandler);
  return {
    request: { ...request, Runtime, Handler, TarFunctionCode: archive.toString('base64') },
    fileCount: packed.length + (bundle ? 1 : 0),
    archiveBytes: archive.length,
    imports: bundle?.inputs ?? [],
  };
}

const isBundled = (file: string) => isTypeScript(file) || /(^|\/)node_modules(\/|$)/.test(file);

async function bundleIfTypeScript(folder: string, file: string): Promise<Bundle | undefined> {
  return isTypeScript(file) ? (await import('./bundle.ts')).bundle(folder, file) : undefined;
}
