import { safeLine } from './text.ts';

export type Cell = string | number | undefined;
export type Columns<Row> = Readonly<Record<string, (row: Row) => Cell>>;

const WIDE = /[\p{Emoji_Presentation}\p{Script=Han}\p{Script=Hangul}\u3000-\u30ff\uff01-\uff60]|\ufe0f/u;

function widthOf(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  const letters = [...new Intl.Segmenter().segment(text)];
  return letters.reduce((width, { segment }) => width + (WIDE.test(segment) ? 2 : 1), 0);
}

function aligned(rows: readonly (readonly Cell[])[]): string {
  const lines = rows.map((row) => row.map((cell) => safeLine(String(cell ?? '')) || '-'));
  const widths: number[] = [];
  for (const line of lines) {
    for (const [column, cell] of line.entries()) widths[column] = Math.max(widths[column] ?? 0, widthOf(cell));
  }
  const pad = (cell: string, column: number) => cell + ' '.repeat((widths[column] ?? 0) - widthOf(cell));
  return lines.map((line) => line.map(pad).join('  ').trimEnd()).join('\n');
}

/** Cells hold users' text, so each is made safe for a terminal. */
export function table<Row>(rows: readonly Row[], columns: Columns<Row>): string {
  const cells = Object.values(columns);
  return aligned([Object.keys(columns), ...rows.map((row) => cells.map((cell) => cell(row)))]);
}

/** Labels and their values, leaving out those that have none. */
export function facts(values: Readonly<Record<string, Cell>>): string {
  return aligned(Object.entries(values).filter(([, value]) => value !== undefined && value !== ''));
}
