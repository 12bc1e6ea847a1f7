import type { AreaOverview } from '@invoq/api';
import type { WorkerEntry } from '@invoq/protocol';
import { useState } from 'preact/hooks';
import { sum } from '../data/catalog.ts';
import { age, bytes, count, duration, percent } from '../data/format.ts';
import { Card, Filter, Meter, matches, Status } from '../widgets/basics.tsx';
import { FunctionLink } from '../widgets/function-table.tsx';
import { type Column, Table } from '../widgets/table.tsx';
import { Omissions } from './omissions.tsx';
import type { ViewProps } from './view.ts';

type Row = WorkerEntry & { readonly area: string; readonly running: number };

const KINDS = { native: 'NATS', socket: 'iii', instance: 'Instance' };

function rowsOf({ name, inventory, runningByWorker }: AreaOverview): Row[] {
  const runningOn = (workerId: string) => sum(runningByWorker.map(([id, calls]) => (id === workerId ? calls : 0)));
  return (inventory?.workers.items ?? []).map((worker) => ({ ...worker, area: name, running: runningOn(worker.id) }));
}

const COLUMNS: Column<Row>[] = [
  {
    title: 'Worker',
    cell: ({ id, name, state }) => (
      <Status tone={state === 'ready' ? 'good' : 'warn'}>
        <span class="id" title={id}>
          {name ?? id}
        </span>
        {state !== 'ready' && state}
      </Status>
    ),
  },
  { title: 'Area', cell: ({ area }) => area },
  { title: 'Kind', cell: ({ kind, runtime }) => [KINDS[kind], runtime].filter(Boolean).join(' · ') },
  {
    title: 'Functions',
    kind: 'text',
    cell: ({ functions, functionCount }) => (
      <span class="list">
        {functions.map((id) => (
          <FunctionLink key={id} id={id} />
        ))}
        {functionCount > functions.length && `and ${count(functionCount - functions.length)} more`}
      </span>
    ),
  },
  {
    title: 'Slots in use',
    cell: ({ running, slots }) => (
      <Meter used={running} of={slots}>
        {count(running)} / {count(slots)}
      </Meter>
    ),
  },
];

const METRICS: Column<Row>[] = [
  { title: 'CPU', kind: 'figure', cell: ({ metrics }) => percent(metrics?.cpu_percent) },
  { title: 'Memory', kind: 'figure', cell: ({ metrics }) => bytes(metrics?.memory_rss) },
  { title: 'Heap', kind: 'figure', cell: ({ metrics }) => bytes(metrics?.memory_heap_used) },
  { title: 'Loop lag', kind: 'figure', cell: ({ metrics }) => duration(metrics?.event_loop_lag_ms) },
  {
    title: 'Uptime',
    kind: 'figure',
    cell: ({ metrics }) => (metrics?.uptime_seconds ? age(metrics.uptime_seconds * 1000) : '–'),
  },
];

export function WorkersView({ overview }: ViewProps) {
  const [filter, setFilter] = useState('');
  const rows = overview.areas
    .flatMap(rowsOf)
    .filter(({ id, name, area, functions }) => matches(filter, id, name, area, ...functions));
  const keyOf = ({ area, id }: Row) => `${area} ${id}`;
  const joined: Column<Row> = {
    title: 'Joined',
    kind: 'figure',
    cell: ({ joinedAt }) => `${age(overview.now - joinedAt)} ago`,
  };
  return (
    <>
      <Card title="Connected workers" aside={<Filter label="Filter workers" value={filter} onChange={setFilter} />}>
        <Table
          rows={rows.filter(({ kind }) => kind !== 'instance')}
          keyOf={keyOf}
          empty={filter ? 'No worker matches.' : 'No iii or NATS worker is connected.'}
          columns={[...COLUMNS, ...METRICS, joined]}
        />
      </Card>
      <Card title="Instances of uploaded code">
        <Table
          rows={rows.filter(({ kind }) => kind === 'instance')}
          keyOf={keyOf}
          empty={filter ? 'No instance matches.' : 'None is running. The first call of a function starts one.'}
          columns={[...COLUMNS, joined]}
        />
        <Omissions overview={overview} list="workers" />
      </Card>
    </>
  );
}
