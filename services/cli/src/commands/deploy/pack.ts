import { InputError } from '@invoq/input';
import { Header, PackSync, ReadEntry } from 'tar';
import type { Bundle } from './bundle.ts';

/** In base64 this is near the longest string that Node can hold. An engine's own limit is usually far lower. */
const MAX_ARCHIVE_BYTES = 256 * 1024 * 1024;

/** A gzipped tar of the folder's files, and of a bundle that exists only in memory. */
export function pack(folder: string, files: readonly string[], bundle?: Bundle): Buffer {
  // A link that goes alone has nothing in the archive to lead to.
  const follow = files.length === 1;
  // The asynchronous packer stalls for good on hard links, which pnpm's node_modules is made of.
  const archive = new PackSync({ cwd: folder, gzip: true, portable: true, strict: true, follow });
  const chunks: Buffer[] = [];
  let bytes = 0;
  archive.on('data', (chunk) => {
    bytes += chunk.length;
    if (bytes <= MAX_ARCHIVE_BYTES) chunks.push(chunk);
  });
  const checkSize = () => {
    if (bytes <= MAX_ARCHIVE_BYTES) return;
    throw new InputError(`${folder} packs to more than ${MAX_ARCHIVE_BYTES} bytes; leave files out with "exclude"`);
  };

  if (bundle) {
    const entry = new ReadEntry(new Header({ path: bundle.file, size: bundle.code.length, type: 'File', mode: 0o644 }));
    archive.add(entry.end(Buffer.from(bundle.code)));
  }
  for (const file of files) {
    archive.add(file);
    checkSize();
  }
  archive.end();
  checkSize();
  return Buffer.concat(chunks);
}
