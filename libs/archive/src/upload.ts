import { parseRuntime } from '@invoq/protocol';
import { locateHandler } from './handler.ts';
import { type ArchiveLimits, invalid, overLimit, quoted } from './limits.ts';
import { readTar } from './read-tar.ts';
import { Tree } from './tree.ts';

export interface UploadedCode {
  readonly base64: string;
  readonly runtime: string;
  readonly handler: string;
  readonly limits: ArchiveLimits;
}

/**
 * Returns the archive to store, once it is known to unpack safely and to hold the handler's file.
 * Otherwise throws a `validation_error` or `payload_too_large` that names the cause. It writes nothing to disk.
 */
export async function checkUpload({ base64, runtime, handler, limits }: UploadedCode): Promise<Uint8Array> {
  const archive = decodeBase64(base64);
  if (archive.length > limits.maxArchiveBytes) throw overLimit('maxArchiveBytes', limits);
  const tree = new Tree(limits);
  await readTar(archive, limits, (entry) => tree.add(entry));
  tree.checkLinks();
  // An image has its own way of reading a handler.
  const language = parseRuntime(runtime)?.language;
  if (language) locateHandler(tree, language, handler);
  return archive;
}

/** Takes wrapped lines, either alphabet, a data URL, and the banner lines that `certutil -encode` adds. */
function decodeBase64(text: string): Buffer {
  const digits = text.replace(/^\s*data:[\w/+.-]*;base64,|-----(?:BEGIN|END) [A-Z ]{1,32}-----/g, '').trim();
  const stray = /[^\w+/=\s-]/.exec(digits);
  if (stray) throw invalid(`The archive is not base64: it holds ${quoted(stray[0])}`);
  if (digits === '') throw invalid('The archive is empty');
  return Buffer.from(digits.replace(/\s+/g, ''), 'base64');
}
