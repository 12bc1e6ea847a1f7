import type { JsonText, ParsedJson } from '@invoq/protocol';
import { decodeText, InputError } from './text.ts';

/** JSON that a person or another program wrote. A reason names the line where it can, not an offset. */
export function readJson(given: Uint8Array | string): ParsedJson {
  let text = '';
  try {
    text = typeof given === 'string' ? given : decodeText(given);
    return { ok: true, value: JSON.parse(text), text: text as JsonText };
  } catch (error) {
    if (error instanceof InputError) return { ok: false, reason: error.message };
    const onLine = (_match: string, at: string) => `on line ${text.slice(0, Number(at)).split('\n').length}`;
    return { ok: false, reason: (error as Error).message.replace(/(?:in JSON )?at position (\d+).*/s, onLine) };
  }
}

/** What a JSON string holds; undefined for any other value. */
export function stringIn(json: string): string | undefined {
  return json.trimStart().startsWith('"') ? JSON.parse(json) : undefined;
}
