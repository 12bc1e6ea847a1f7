import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { decodeText, InputError } from './text.ts';

const utf16le = (text: string) => Buffer.from(text, 'utf16le');

const SAVED_AS: Record<string, (text: string) => Buffer> = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a mark': (text) => Buffer.from(`\ufeff${text}`),
  'UTF-8 with two marks': (text) => Buffer.from(`\ufeff\ufeff${text}`),
  'UTF-16 LE': (text) => utf16le(`\ufeff${text}`),
  'UTF-16 BE': (text) => utf16le(`\ufeff${text}`).swap16(),
  'UTF-16 LE without a mark': utf16le,
  'UTF-16 BE without a mark': (text) => utf16le(text).swap16(),
};

describe('decodeText', () => {
  it.each(Object.entries(SAVED_AS))('reads any document saved as %s', (_name, save) => {
    const document = fc.string({ unit: 'grapheme' }).map((text) => JSON.stringify({ text }));
    fc.assert(
      fc.property(document, (text) => decodeText(save(text)) === text),
      { seed: 1 },
    );
  });

  it('names the line of a byte from a legacy code page', () => {
    expect(() => decodeText(Buffer.from('a: 1\nb: 2\nc: café\n', 'latin1'))).toThrow(
      'the text is not valid UTF-8 on line 3; save it as UTF-8',
    );
  });

  it('refuses UTF-32, and UTF-16 that was cut short', () => {
    expect(() => decodeText(Buffer.from([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0]))).toThrow('UTF-32');
    expect(() => decodeText(utf16le('\ufeffab').subarray(0, 5))).toThrow('not valid UTF-16');
  });

  it('gives text or an InputError for any bytes', () => {
    const outcomeOf = (bytes: Uint8Array) => {
      try {
        return typeof decodeText(bytes) === 'string';
      } catch (error) {
        return error instanceof InputError;
      }
    };
    fc.assert(fc.property(fc.uint8Array(), outcomeOf), { seed: 2 });
  });
});
