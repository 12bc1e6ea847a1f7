import { InputError } from '@invoq/input';
import { Header, Pack, ReadEntry } from 'tar';
import type { Bundle } from './bundle.ts';

/** In base64 this is near the longest string that Node can hold. An engine's own limit is usually far lower. */
const MAX_ARCHIVE_BYTES = 256 * 1024 * 1024;

/** A gzipped tar of the folder's files, and of a bundle that exists only in memory. */
export async function pack(folder: string, files: readonly string[], bundle?: Bundle): Promise<Buffer> {
  const archive = new Pack({ cwd: folder, gzip: true, portable: true, strict: true });
  if (bundle) {
    const entry = new ReadEntry(new Header({ path: bundle.file, size: bundle.code.length, type: 'File', mode: 0o644 }));
    archive.add(entry.end(Buffer.from(bundle.code)));
  }
  for (const file of files) archive.add(file);

  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of archive.end()) {
    bytes += chunk.length;
    if (bytes > MAX_ARCHIVE_BYTES) {
      throw new InputError(`${folder} packs to more than ${MAX_ARCHIVE_BYTES} bytes; leave files out with "exclude"`);
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
