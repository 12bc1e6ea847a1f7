/** Input that a person can put right. The message names the cause and, where known, the place. */
export class InputError extends Error {
  override readonly name = 'InputError';
}

const utf8 = new TextDecoder('utf-8', { fatal: true });

/**
 * Text as editors and shells save it: UTF-8 with or without a byte-order mark, or UTF-16 as PowerShell writes it.
 * A legacy code page cannot be told from another, so it is refused rather than guessed.
 */
export function decodeText(bytes: Uint8Array): string {
  const encoding = wideEncodingOf(bytes);
  if (encoding === 'utf-32') throw new InputError('the text is UTF-32; save it as UTF-8');
  try {
    const text = (encoding ? new TextDecoder(encoding, { fatal: true }) : utf8).decode(bytes);
    // The decoder drops one mark; a file that went through two tools can have two.
    return text.charCodeAt(0) === 0xfeff ? text.slice(1) : text;
  } catch {
    const place = encoding ? '' : ` on line ${firstInvalidLine(bytes)}`;
    throw new InputError(`the text is not valid ${encoding ? 'UTF-16' : 'UTF-8'}${place}; save it as UTF-8`);
  }
}

export function wideEncodingOf(bytes: Uint8Array): 'utf-16le' | 'utf-16be' | 'utf-32' | undefined {
  const [first, second, third, fourth] = [bytes[0], bytes[1], bytes[2], bytes[3]];
  if (first === 0xff && second === 0xfe) return third === 0 && fourth === 0 ? 'utf-32' : 'utf-16le';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  if (first === 0 && second === 0 && third === 0xfe && fourth === 0xff) return 'utf-32';
  // Without a mark, UTF-16 shows in the zero half of its first character, which is ASCII in JSON and YAML.
  if (bytes.length % 2 !== 0) return undefined;
  if (first && second === 0) return 'utf-16le';
  return first === 0 && second ? 'utf-16be' : undefined;
}

function firstInvalidLine(bytes: Uint8Array): number {
  const text = new TextDecoder().decode(bytes);
  return text.slice(0, text.indexOf('\ufffd')).split('\n').length;
}

const FILE_FAULTS: Readonly<Record<string, string>> = {
  ENOENT: 'no such file',
  ENOTDIR: 'no such file',
  EISDIR: 'it is a folder, not a file',
  EACCES: 'permission denied',
};

/** Why a file could not be read, to follow its path in a message. */
export function describeFileFault(error: unknown): string {
  const { code = '', message } = error as NodeJS.ErrnoException;
  return FILE_FAULTS[code] ?? message;
}
