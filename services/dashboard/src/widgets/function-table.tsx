import type { SystemFunction } from '../data/catalog.ts';
import { count } from '../data/format.ts';
import { linkTo } from '../data/use-route.ts';
import { Chip, Sparkline } from './basics.tsx';
import { Table } from './table.tsx';

export const FunctionLink = ({ id }: { id: string }) => (
  <a class="id" href={linkTo('functions', id)} title={id}>
    {id}
  </a>
);

const chips = (texts: readonly string[]) => [...new Set(texts)].map((text) => <Chip key={text}>{text}</Chip>);

export function FunctionTable({
  functions,
  isBrief = false,
}: {
  functions: readonly SystemFunction[];
  isBrief?: boolean;
}) {
  return (
    <Table
      rows={functions}
      keyOf={({ id }) => id}
      empty="No function matches."
      columns={[
        { title: 'Function', cell: ({ id }) => <FunctionLink id={id} /> },
        { title: 'Runs on', cell: ({ places }) => places[0].versions[0]?.runtime ?? 'worker' },
        { title: 'Version', cell: ({ places: [{ versions }] }) => (versions[0] ? `v${versions[0].number}` : '–') },
        {
          title: 'Triggers',
          cell: ({ places }) => chips(places.flatMap(({ triggers }) => triggers.map(({ type }) => type))),
        },
        !isBrief && { title: 'Areas', cell: ({ places }) => places.map(({ area }) => area).join(', ') },
        { title: 'Workers', kind: 'figure', cell: ({ workers }) => count(workers) },
        { title: 'Last 30 s', cell: ({ calls }) => <Sparkline values={calls} /> },
        { title: 'Calls/s', kind: 'figure', cell: ({ callsPerSecond }) => count(callsPerSecond) },
      ]}
    />
  );
}
