import { useState } from 'preact/hooks';
import { functionsOf, mergeAlike, type Place, type SystemFunction } from '../data/catalog.ts';
import { age, count, duration, mebibytes, plural } from '../data/format.ts';
import { linkTo } from '../data/use-route.ts';
import { Card, Chip, Filter, matches, Notice } from '../widgets/basics.tsx';
import { FunctionTable } from '../widgets/function-table.tsx';
import { Table } from '../widgets/table.tsx';
import { FirstFunction } from './first-function.tsx';
import { Omissions } from './omissions.tsx';
import type { ViewProps } from './view.ts';

export function FunctionsView({ overview, functionId }: ViewProps) {
  const [filter, setFilter] = useState('');
  const functions = functionsOf(overview);
  const chosen = functions.find(({ id }) => id === functionId);
  if (chosen) return <FunctionDetails chosen={chosen} now={overview.now} />;
  if (functions.length === 0) return <FirstFunction />;
  return (
    <>
      {functionId && <Notice>No area lists a function named {functionId}.</Notice>}
      <Card title="Functions" aside={<Filter label="Filter functions" value={filter} onChange={setFilter} />}>
        <FunctionTable functions={functions.filter(({ id }) => matches(filter, id))} />
        <Omissions overview={overview} list="functions" />
      </Card>
    </>
  );
}

function FunctionDetails({ chosen: { id, places, callsPerSecond }, now }: { chosen: SystemFunction; now: number }) {
  return (
    <>
      <div class="heading">
        <div>
          <h1>{id}</h1>
          <p>{[places[0].description, `${count(callsPerSecond)} calls/s`].filter(Boolean).join(' · ')}</p>
        </div>
        <a class="button" href={linkTo('output', id)}>
          Follow output
        </a>
        <a class="button primary" href={linkTo('call', id)}>
          Call it
        </a>
      </div>
      {mergeAlike(places).map((place) => (
        <div key={place.area} class="columns wide-narrow">
          <Versions place={place} now={now} />
          <Card title={`Triggers in ${place.area}`}>
            <Table
              rows={place.triggers}
              keyOf={(trigger) => trigger.id}
              empty="No trigger is bound to it."
              columns={[
                { title: 'Type', cell: ({ type }) => <Chip>{type}</Chip> },
                { title: 'Configuration', kind: 'text', cell: ({ config }) => <code>{config}</code> },
              ]}
            />
          </Card>
        </div>
      ))}
    </>
  );
}

function Versions({ place, now }: { place: Place; now: number }) {
  const isUploaded = place.versions.length > 0;
  const terms = [plural(place.workers, isUploaded ? 'instance' : 'worker'), `timeout ${duration(place.timeoutMs)}`];
  return (
    <Card
      title={`Versions in ${place.area}`}
      aside={<span>{[...terms, ...(place.public ? ['public'] : [])].join(' · ')}</span>}
    >
      <Table
        rows={place.versions}
        keyOf={({ number }) => String(number)}
        empty="Workers bring this function's code, so Invoq keeps no versions of it."
        columns={[
          { title: 'Version', cell: ({ number }) => `v${number}` },
          { title: 'Tags', cell: ({ tags }) => tags.map((tag) => <Chip key={tag}>{tag}</Chip>) },
          { title: 'Runtime', cell: ({ runtime }) => runtime },
          { title: 'Handler', kind: 'text', cell: ({ handler }) => <code>{handler}</code> },
          { title: 'Memory', kind: 'figure', cell: ({ memoryMb }) => mebibytes(memoryMb) },
          { title: 'Uploaded', kind: 'figure', cell: ({ createdAt }) => `${age(now - createdAt)} ago` },
        ]}
      />
    </Card>
  );
}
