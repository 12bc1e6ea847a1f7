import type { AreaOverview, ClassSeries, Overview } from '@invoq/api';
import { useState } from 'preact/hooks';
import { functionsOf, recentRate, sum } from '../data/catalog.ts';
import { count, duration, percent, plural } from '../data/format.ts';
import { linkTo } from '../data/use-route.ts';
import { AreaMap } from '../widgets/area-map.tsx';
import { Card, Choice, type Tone } from '../widgets/basics.tsx';
import { Chart } from '../widgets/chart.tsx';
import { FunctionTable } from '../widgets/function-table.tsx';
import { FirstFunction } from './first-function.tsx';
import type { ViewProps } from './view.ts';

const WINDOWS = { '1 min': 60, '5 min': 300 };
const PERCENTILES = ['p50', 'p95', 'p99'] as const;
const BUSIEST_SHOWN = 6;

const callsOf = ({ succeeded, failed, shed }: ClassSeries) =>
  succeeded.map((value, index) => value + (failed[index] ?? 0) + (shed[index] ?? 0));

export function OverviewView({ overview, theme }: ViewProps) {
  const [window, setWindow] = useState<keyof typeof WINDOWS>('1 min');
  const [percentile, setPercentile] = useState<(typeof PERCENTILES)[number]>('p95');
  const functions = functionsOf(overview);
  if (functions.length === 0) return <FirstFunction />;

  const chartOf = (values: (series: ClassSeries) => readonly (number | null)[]) => ({
    theme,
    seconds: overview.seconds.slice(-WINDOWS[window]),
    lines: overview.classes.map((series) => ({ name: series.qos, values: values(series).slice(-WINDOWS[window]) })),
  });
  const busiest = functions.toSorted((a, b) => sum(b.calls) - sum(a.calls)).slice(0, BUSIEST_SHOWN);
  return (
    <>
      <Figures overview={overview} />
      <div class="columns three">
        <Card
          title="Calls per second"
          aside={<Choice options={['1 min', '5 min']} value={window} onChange={setWindow} />}
        >
          <Chart {...chartOf(callsOf)} format={count} />
        </Card>
        <Card title="Latency" aside={<Choice options={PERCENTILES} value={percentile} onChange={setPercentile} />}>
          <Chart {...chartOf((series) => series[percentile])} format={duration} logarithmic />
        </Card>
        <Card title="Shed per second">
          <Chart {...chartOf(({ shed }) => shed)} format={count} />
        </Card>
      </div>
      <div class="columns wide-narrow">
        <Card title="Busiest functions" aside={<a href={linkTo('functions')}>All {count(functions.length)}</a>}>
          <FunctionTable functions={busiest} isBrief />
        </Card>
        <Card title="Areas" aside={<a href={linkTo('areas')}>Details</a>}>
          <AreaMap overview={overview} />
        </Card>
      </div>
    </>
  );
}

function Figures({ overview: { classes, latency, areas, links } }: { overview: Overview }) {
  const rate = (values: (series: ClassSeries) => readonly number[]) =>
    sum(classes.map((series) => recentRate(values(series))));
  const total = (value: (area: AreaOverview) => number) => sum(areas.map(value));
  const calls = rate(callsOf);
  const failed = rate((series) => series.failed);
  const shed = rate((series) => series.shed);
  const offloaded = sum(links.map(({ offloadsPerSecond }) => offloadsPerSecond));
  const share = (part: number) => `${percent(calls > 0 ? (100 * part) / calls : 0)} of calls`;
  return (
    <dl class="figures">
      <Figure
        name="Calls/s"
        value={count(calls)}
        note={`in ${plural(
          total(({ live }) => Number(live)),
          'area',
        )}`}
      />
      <Figure name="Median latency" value={duration(latency.p50)} note={`p99 ${duration(latency.p99)}`} />
      <Figure name="Failed/s" value={count(failed)} note={share(failed)} tone={failed > 0 ? 'bad' : undefined} />
      <Figure name="Shed/s" value={count(shed)} note={share(shed)} tone={shed > 0 ? 'warn' : undefined} />
      <Figure name="Offloaded/s" value={count(offloaded)} note={share(offloaded)} />
      <Figure
        name="Running"
        value={count(total(({ running }) => running))}
        note={`${count(total(({ queued }) => queued))} queued`}
      />
      <Figure name="Job backlog" value={count(total(({ jobBacklog }) => jobBacklog))} note="without a result" />
    </dl>
  );
}

function Figure({ name, value, note, tone }: { name: string; value: string; note: string; tone?: Tone }) {
  return (
    <div>
      <dt>{name}</dt>
      <dd class={`value ${tone ?? ''}`}>{value}</dd>
      <dd>{note}</dd>
    </div>
  );
}
