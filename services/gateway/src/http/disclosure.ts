import type { ErrorCode, Failure } from '@invoq/protocol';

/** The folders of an absolute path or file URL whose last part has an extension. A URL's path does not match. */
const FOLDERS = /(?<=^|[\s"'(=[])(?:file:\/\/)?(?:\/[^\s/"'():]{1,255}){1,64}\/(?=[^\s/"'():]{1,255}\.\w)/g;
/** A function may repeat its caller's input in an error, and searching megabytes of it would hold up every call. */
const MAX_ERROR_LENGTH = 16_384;

/** Anyone may read the public port's errors, so they name files but not where those are kept. */
export function withoutFolders(text: string): string {
  return text.slice(0, MAX_ERROR_LENGTH).replace(FOLDERS, '');
}

/** What a caller on the public port is told of a failure. */
export function publicMessage({ message }: Failure, kind: ErrorCode): string {
  return kind === 'internal_error' ? 'Internal server error' : withoutFolders(message);
}
