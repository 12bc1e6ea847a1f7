import { distance } from 'fastest-levenshtein';
import { InputError } from './text.ts';

/** `api-port`, `API_PORT` and `apiPort` are one key. */
export function foldKey(key: string): string {
  return key.toLowerCase().replace(/[-_\s]/g, '');
}

/** The known word that `word` is most likely a slip for. */
export function closest(word: string, known: readonly string[]): string | undefined {
  const folded = foldKey(word);
  let best: { candidate: string; edits: number } | undefined;
  for (const candidate of known) {
    const edits = distance(folded, foldKey(candidate));
    if (edits <= Math.max(2, folded.length / 4) && edits < (best?.edits ?? folded.length)) best = { candidate, edits };
  }
  const isCutShort = (candidate: string) => folded.length >= 3 && foldKey(candidate).startsWith(folded);
  return best?.candidate ?? known.find(isCutShort);
}

export function didYouMean(word: string, known: readonly string[]): string {
  const suggestion = closest(word, known);
  return suggestion === undefined ? '' : `; did you mean "${suggestion}"?`;
}

/** Respells each key as its known form. An unknown or repeated key is an error, never silently ignored. */
export function matchKeys(value: object, known: readonly string[]): Record<string, unknown> {
  const byFolded = new Map(known.map((key) => [foldKey(key), key]));
  const matched = new Map<string, unknown>();
  for (const [given, item] of Object.entries(value)) {
    const key = byFolded.get(foldKey(given));
    if (key === undefined) throw new InputError(`unknown setting "${given}"${didYouMean(given, known)}`);
    if (matched.has(key)) throw new InputError(`the setting "${key}" is given twice`);
    matched.set(key, item);
  }
  return Object.fromEntries(matched);
}
