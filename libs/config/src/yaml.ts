import { readFileSync } from 'node:fs';
import { decodeText, describeFileFault, foldKey, InputError } from '@invoq/input';
import { messageOf } from '@invoq/protocol';
import { type Document, isAlias, isMap, isScalar, isSeq, parseDocument, Scalar, visit, type YAMLError } from 'yaml';

export interface YamlOptions {
  /** A mapping or list under one of these keys has no schema to type it, and is given as JSON text. */
  readonly jsonKeys?: readonly string[];
}

/** Every scalar stays text, so `0123` and `1.10` keep their digits. Schemas turn text into numbers and switches. */
export function parseYaml(text: string, { jsonKeys = [] }: YamlOptions = {}): unknown {
  try {
    const options = { schema: 'failsafe', customTags: ['null' as const], merge: true, logLevel: 'error' as const };
    const source = text.replace(/\r\n?/g, '\n');
    checkNotPasted(source);
    const document = parseDocument(source, options);
    if (document.errors[0]) throw new InputError(explain(document.errors[0], source));
    if (jsonKeys.length > 0) replaceWithJson(document, jsonKeys);
    return document.toJS();
  } catch (error) {
    throw new InputError(messageOf(error));
  }
}

export function readYamlFile(path: string, options?: YamlOptions): unknown {
  try {
    return parseYaml(decodeText(readFileSync(path)), options);
  } catch (error) {
    throw new InputError(`${path}: ${describeFileFault(error)}`);
  }
}

/** What copying from a web page or a chat leaves behind. The parser would misread it, or blame something else. */
const PASTE_MARKS = [
  [/^```/, 'is a Markdown fence; delete it'],
  [/^[ -]*([\w-]+:)?\u00a0/, 'has a no-break space; type an ordinary one'],
  [/^[ -]*([\w-]+: +)?(“[^“”]*”|‘[^‘’]*’) *$/, 'has curly quotes around a value; use straight ones'],
] as const;

function checkNotPasted(source: string): void {
  let blockIndent = Number.POSITIVE_INFINITY;
  for (const [index, line] of source.split('\n').entries()) {
    // The lines under `key: |` are free text.
    const indent = line.search(/[^ ]/);
    if (indent === -1 || indent > blockIndent) continue;
    blockIndent = /[:-] +[|>][\d+-]* *(#.*)?$/.test(line) ? indent : Number.POSITIVE_INFINITY;
    const mark = PASTE_MARKS.find(([pattern]) => pattern.test(line));
    if (mark) throw new InputError(`line ${index + 1} ${mark[1]}`);
  }
}

function explain({ code, message, linePos }: YAMLError, source: string): string {
  const line = linePos?.[0].line ?? 1;
  if (code === 'MULTIPLE_DOCS') return `a second document starts on line ${line}; keep one`;
  const needsQuotes = /(:|^ *-) +[*@`%]/.test(source.split('\n')[line - 1] ?? '');
  // The first line has the cause and the place; the rest quotes the file, which may hold secrets.
  return message.replace(/:?\n.*/s, '') + (needsQuotes ? '; put the value in quotes' : '');
}

function replaceWithJson(document: Document, keys: readonly string[]): void {
  visit(document, {
    Pair(_index, pair) {
      if (!keys.includes(foldKey(String(pair.key))) || !(isMap(pair.value) || isSeq(pair.value))) return;
      pair.value = Object.assign(new Scalar(jsonOf(pair.value)), { anchor: pair.value.anchor });
    },
  });
}

const JSON_LITERAL = /^(true|false|-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?)$/;

function jsonOf(node: unknown): string {
  if (isMap(node)) return `{${node.items.map(({ key, value }) => `${JSON.stringify(String(key))}:${jsonOf(value)}`)}}`;
  if (isSeq(node)) return `[${node.items.map(jsonOf)}]`;
  if (isAlias(node)) throw new InputError(`the alias *${node.source} is inside a value that is sent as JSON`);
  if (!isScalar(node) || node.value === null) return 'null';
  const text = String(node.value);
  return node.type === 'PLAIN' && JSON_LITERAL.test(text) ? text : JSON.stringify(text);
}
