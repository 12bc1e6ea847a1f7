import type { Settings } from '@invoq/config';
import { InvoqError } from '@invoq/protocol';

export type ArchiveLimits = Pick<Settings, 'maxArchiveBytes' | 'maxUnpackedBytes' | 'maxArchiveEntries'>;

const EXCESS: Readonly<Record<keyof ArchiveLimits, (limit: number) => string>> = {
  maxArchiveBytes: (limit) => `exceeds the limit of ${limit} bytes (max-archive-bytes)`,
  maxUnpackedBytes: (limit) => `unpacks to more than the limit of ${limit} bytes (max-unpacked-bytes)`,
  maxArchiveEntries: (limit) => `holds more than the limit of ${limit} entries (max-archive-entries)`,
};

export function overLimit(name: keyof ArchiveLimits, limits: ArchiveLimits): InvoqError {
  return new InvoqError('payload_too_large', `The archive ${EXCESS[name](limits[name])}`);
}

export function invalid(message: string): InvoqError {
  return new InvoqError('validation_error', message);
}

const SHOWN_CHARACTERS = 200;

/** A name from the archive as part of a one-line message. */
export function quoted(name: string): string {
  return JSON.stringify(name.length > SHOWN_CHARACTERS ? `${name.slice(0, SHOWN_CHARACTERS)}…` : name);
}
