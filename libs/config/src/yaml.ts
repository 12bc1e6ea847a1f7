import { readFileSync } from 'node:fs';
import { decodeText, InputError } from '@invoq/input';
import { messageOf } from '@invoq/protocol';
import { parse } from 'yaml';

/** Every scalar stays text, so `0123` and `1.10` keep their digits. Schemas turn text into numbers and switches. */
export function parseYaml(text: string): unknown {
  try {
    return parse(text.replace(/\r\n?/g, '\n'), { schema: 'failsafe', customTags: ['null'], logLevel: 'error' });
  } catch (error) {
    // The first line has the cause and the place; the rest quotes the file, which may hold secrets.
    throw new InputError(messageOf(error).replace(/:?\n.*/s, ''));
  }
}

export function readYamlFile(path: string): unknown {
  try {
    return parseYaml(decodeText(readFileSync(path)));
  } catch (error) {
    const isMissing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    throw new InputError(`${path}: ${isMissing ? 'no such file' : messageOf(error)}`);
  }
}
