import { setImmediate as nextTurn } from 'node:timers/promises';
import { createGunzip } from 'node:zlib';
import { InvoqError, messageOf } from '@invoq/protocol';
import type { ReadEntry } from 'tar';
import { type ArchiveLimits, invalid, overLimit, quoted } from './limits.ts';

const CHUNK_BYTES = 128 * 1024;
/** Room for an entry's header, its padding and an extended header with a long name. */
const OVERHEAD_PER_ENTRY = 4096;

const GZIP = '1f8b';
const OTHER_FORMATS = { '504b0304': 'zip', '425a6839': 'bzip2', fd377a58: 'xz', '28b52ffd': 'zstd', '377abcaf': '7z' };

const startsWith = (bytes: Buffer, hex: string) => bytes.toString('hex', 0, hex.length / 2) === hex;

/**
 * Hands over each entry of a plain or gzipped tar, letting other work run between chunks.
 * `onEntry` may listen for the entry's data, and may throw to refuse the archive.
 */
export async function readTar(archive: Uint8Array, limits: ArchiveLimits, onEntry: (entry: ReadEntry) => void) {
  const { Parser } = await import('tar/parse');
  const parser = new Parser({ brotli: false, zstd: false });
  let ended = false;
  parser.on('nullBlock', () => {
    ended = true;
  });
  parser.on('entry', (entry: ReadEntry) => {
    ended = false;
    onEntry(entry);
    entry.resume();
  });
  parser.on('ignoredEntry', ({ path, type }: ReadEntry) => {
    throw invalid(`The archive's entry ${quoted(path)} is of a kind that cannot be unpacked (${type})`);
  });
  parser.on('warn', (_code: string, message: string) => {
    throw invalid(`The archive is broken, or is not a tar file: ${message}`);
  });
  let pastEnd = false;
  parser.on('eof', () => {
    pastEnd = true;
  });

  let bytes = 0;
  for await (const chunk of tarChunks(Buffer.from(archive.buffer, archive.byteOffset, archive.length))) {
    // The parser would inflate this by itself, out of reach of the limits.
    if (bytes === 0 && startsWith(chunk, GZIP)) throw invalid('The archive is gzipped twice; gzip it once');
    bytes += chunk.length;
    if (bytes > limits.maxUnpackedBytes + (limits.maxArchiveEntries + 4) * OVERHEAD_PER_ENTRY) {
      throw overLimit('maxUnpackedBytes', limits);
    }
    if (!pastEnd) parser.write(chunk);
  }
  if (!ended) throw invalid('The archive is cut short, or is not a tar file');
}

async function* tarChunks(archive: Buffer): AsyncGenerator<Buffer> {
  const other = Object.entries(OTHER_FORMATS).find(([magic]) => startsWith(archive, magic));
  if (other) throw invalid(`The archive is a ${other[1]} file; send a plain or gzipped tar`);
  if (startsWith(archive, GZIP)) {
    try {
      yield* createGunzip({ chunkSize: CHUNK_BYTES }).end(archive);
    } catch (error) {
      throw error instanceof InvoqError ? error : invalid(`The archive's gzip data is broken: ${messageOf(error)}`);
    }
    return;
  }
  for (let at = 0; at < archive.length; at += CHUNK_BYTES) {
    if (at > 0) await nextTurn();
    yield archive.subarray(at, at + CHUNK_BYTES);
  }
}
