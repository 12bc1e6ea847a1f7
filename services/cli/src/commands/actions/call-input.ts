import { createReadStream } from 'node:fs';
import type { Readable } from 'node:stream';
import { decodeText, describeFileFault, InputError, readJson } from '@invoq/input';

export interface DataFlags {
  readonly data?: string;
  readonly dataFile?: string;
  readonly dataStdin?: boolean;
}

/** A NATS server carries no larger message, whatever the engine's own limit is set to. */
const MAX_INPUT_BYTES = 64 * 1024 * 1024;

/** The text that `-d`, `--data-file` or `--data-stdin` stands for, however it was saved. */
export async function readCallInput({ data = '', dataFile, dataStdin }: DataFlags): Promise<string> {
  const path = dataStdin ? '-' : (dataFile ?? (data.startsWith('@') ? data.slice(1) : undefined));
  if (path === undefined) return data;
  if (path === '') throw new InputError('The name of the data file is empty');
  try {
    return decodeText(await readBounded(path === '-' ? process.stdin : createReadStream(path)));
  } catch (error) {
    throw new InputError(`${path === '-' ? 'stdin' : path}: ${describeFileFault(error)}`);
  }
}

async function readBounded(source: Readable): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of source) {
    bytes += chunk.length;
    if (bytes > MAX_INPUT_BYTES) throw new InputError(`the input exceeds the limit of ${MAX_INPUT_BYTES} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Text that starts like JSON, or comes from a .json file, and is not JSON is a slip, or a shell ate its quotes. */
export function brokenJsonWarning(input: string, { data = '', dataFile }: DataFlags): string | undefined {
  const isJsonFile = /^@.*\.json$/i.test(dataFile === undefined ? data : `@${dataFile}`);
  if (!isJsonFile && !/^\s*'?[{[]/.test(input)) return undefined;
  const json = readJson(input);
  return json.ok ? undefined : `input was sent as a string, because it is not valid JSON: ${json.reason}`;
}
