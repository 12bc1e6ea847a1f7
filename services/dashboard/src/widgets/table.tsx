import type { ComponentChildren } from 'preact';
import { count } from '../data/format.ts';
import { Empty } from './basics.tsx';

export interface Column<Row> {
  readonly title: string;
  readonly cell: (row: Row) => ComponentChildren;
  /** `figure` aligns to the right, and `text` may wrap. */
  readonly kind?: 'figure' | 'text';
}

interface TableProps<Row> {
  readonly rows: readonly Row[];
  /** `false` leaves a column out. */
  readonly columns: readonly (Column<Row> | false)[];
  readonly keyOf: (row: Row) => string;
  readonly empty: string;
}

/** A table is drawn anew each second, which thousands of rows would make sluggish. */
const MAX_ROWS = 250;

export function Table<Row>({ rows, columns, keyOf, empty }: TableProps<Row>) {
  if (rows.length === 0) return <Empty>{empty}</Empty>;
  const shown = columns.filter((column) => column !== false);
  return (
    <div class="table">
      <table>
        <thead>
          <tr>
            {shown.map(({ title, kind }) => (
              <th key={title} class={kind}>
                {title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.slice(0, MAX_ROWS).map((row) => (
            <tr key={keyOf(row)}>
              {shown.map(({ title, kind, cell }) => (
                <td key={title} class={kind}>
                  {cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      {rows.length > MAX_ROWS && (
        <Empty>
          The first {MAX_ROWS} of {count(rows.length)} rows are shown.
        </Empty>
      )}
    </div>
  );
}
