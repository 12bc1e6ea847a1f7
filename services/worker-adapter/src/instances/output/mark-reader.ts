import { MARK_START, MARKS, type Mark } from '../../../runtimes/wire.ts';

const KIND_BY_LETTER = new Map(Object.entries(MARKS).map(([kind, letter]) => [letter as string, kind as Mark]));
const LETTER_AND_ID = `([${Object.values(MARKS).join('')}])(\\d{1,15})`;
const WHOLE_MARK = new RegExp(`${MARK_START}${LETTER_AND_ID};`, 'g');
const UNFINISHED_MARK = new RegExp(`^${MARK_START}[a-z]\\d{0,15}$`);

export interface MarkListener {
  text(text: string): void;
  mark(kind: Mark, taskId: number): void;
}

/** Returns a function that takes a stream in pieces cut anywhere, and tells its text from its marks. */
export function markReader(listener: MarkListener): (piece: string) => void {
  let held = '';
  return (piece) => {
    const text = held + piece;
    let at = 0;
    for (const { 0: whole, 1: letter = '', 2: id, index } of text.matchAll(WHOLE_MARK)) {
      if (index > at) listener.text(text.slice(at, index));
      listener.mark(KIND_BY_LETTER.get(letter) ?? 'raw', Number(id));
      at = index + whole.length;
    }
    const tail = text.slice(Math.max(at, text.lastIndexOf('\0')));
    held = MARK_START.startsWith(tail) || UNFINISHED_MARK.test(tail) ? tail : '';
    if (text.length - held.length > at) listener.text(text.slice(at, text.length - held.length));
  };
}
