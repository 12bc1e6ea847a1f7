import { join } from 'node:path';
import { messageOf } from '@invoq/protocol';
import { describeConfig } from '../actions/trigger-table.ts';
import type { ApiClient } from '../api-client.ts';
import { note, say } from '../terminal/output.ts';
import { failureLine, safeLine } from '../terminal/text.ts';
import { bytes, counted } from '../terminal/units.ts';
import { listFiles } from './files.ts';
import { MANIFEST_NAMES, type Manifest, readFlags } from './manifest.ts';
import { uploadProgress } from './progress.ts';
import { type Project, readProject, type Source, sourceAt } from './project.ts';
import { syncTriggers } from './sync-triggers.ts';
import { prepareUpload, type Upload } from './upload.ts';
import { changed, stampOf } from './watch.ts';

interface DeployFlags {
  readonly watch?: boolean;
  readonly json?: boolean;
}

export async function deploy(api: ApiClient, path: string | undefined, flags: DeployFlags): Promise<void> {
  const { watch, json = false, ...given } = flags;
  const source = sourceAt(path ?? '.');
  const overrides = readFlags(given);
  if (watch) return deployOnChange(api, source, overrides, json);
  const project = readProject(source, overrides);
  await send(api, project, await prepareUpload(source.folder, project), json);
}

async function send(api: ApiClient, { name, settings }: Project, upload: Upload, json: boolean): Promise<void> {
  const { request, fileCount, archiveBytes } = upload;
  const progress = uploadProgress(archiveBytes);
  const { headers } = await api.post('/update', request, { onProgress: progress.update }).finally(progress.end);
  const version = Number(headers['invoq-version']);
  const { triggers = [] } = settings;
  await syncTriggers(api, name, triggers).catch((error) => {
    throw new Error(`Deployed version ${version} of ${name}, but ${messageOf(error)}`);
  });

  const { Runtime, Handler, CustomImage } = request;
  if (json) return say(JSON.stringify({ Name: name, Version: version, Runtime, Handler, CodeBytes: archiveBytes }));
  const what = CustomImage ?? `${Runtime}, ${Handler}, ${counted(fileCount, 'file')}, ${bytes(archiveBytes)}`;
  say(`Deployed ${name}, version ${version} (${what})`);
  for (const { type, config } of triggers) say(`  ${type} ${describeConfig(type, JSON.parse(config))}`);
}

async function deployOnChange(api: ApiClient, source: Source, overrides: Manifest, json: boolean): Promise<never> {
  const { folder, file } = source;
  let exclude: readonly string[] = [];
  let imports: readonly string[] = [];
  const ownStamp = () => {
    try {
      // Packages are too many to poll, and an install changes the lockfile as well.
      const files = file === undefined ? listFiles(folder, [...exclude, 'node_modules']) : [file];
      return stampOf([...files, ...MANIFEST_NAMES].map((name) => join(folder, name)));
    } catch (error) {
      return messageOf(error);
    }
  };

  for (let round = 1; ; round++) {
    // Each stamp is taken before the upload, so that a save during it starts the next one.
    let [own, imported] = [ownStamp(), stampOf(imports)];
    try {
      const project = readProject(source, overrides);
      exclude = project.settings.exclude ?? [];
      own = ownStamp();
      const upload = await prepareUpload(folder, project);
      imports = upload.imports.filter((input) => !input.includes('node_modules'));
      imported = stampOf(imports);
      await send(api, project, upload, json);
    } catch (error) {
      note(`invoq: ${failureLine(messageOf(error))}`);
    }
    if (round === 1) note(`Watching ${safeLine(join(folder, file ?? ''))}; Ctrl-C stops.`);
    await changed(own + imported, () => ownStamp() + stampOf(imports));
  }
}
