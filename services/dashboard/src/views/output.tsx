import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { functionsOf } from '../data/catalog.ts';
import { clock, plural } from '../data/format.ts';
import { type NumberedLine, useOutput } from '../data/use-output.ts';
import { linkTo } from '../data/use-route.ts';
import { Card, Empty, Filter, matches, Status } from '../widgets/basics.tsx';
import type { ViewProps } from './view.ts';

export function OutputView({ overview, functionId }: ViewProps) {
  const functions = functionsOf(overview);
  const isLocal = functions.some(({ id, places }) => id === functionId && places[0].area === overview.area);
  const { lines, isLive, problem, clear } = useOutput(functionId, isLocal);
  const [filter, setFilter] = useState('');
  const [paused, setPaused] = useState<readonly NumberedLine[]>();
  const pane = useRef<HTMLDivElement>(null);
  const isAtEnd = useRef(true);
  const shown = (paused ?? lines).filter((line) => 'Dropped' in line || matches(filter, line.Text, line.RequestId));
  const ids = new Set([...functions.map(({ id }) => id), functionId].filter(Boolean));

  useLayoutEffect(() => {
    if (isAtEnd.current) pane.current?.scrollTo(0, pane.current.scrollHeight);
  });
  const onScroll = ({ currentTarget: { scrollHeight, scrollTop, clientHeight } }: { currentTarget: HTMLElement }) => {
    isAtEnd.current = scrollHeight - scrollTop - clientHeight < 24;
  };

  const controls = (
    <span class="controls">
      <Status tone={isLive ? 'good' : 'warn'}>{isLive ? 'Following' : (problem ?? 'Connecting')}</Status>
      <select
        aria-label="Function"
        value={functionId}
        onChange={(event) => location.assign(linkTo('output', event.currentTarget.value))}
      >
        <option value="">All functions</option>
        {[...ids].map((id) => (
          <option key={id} value={id}>
            {id}
          </option>
        ))}
      </select>
      <Filter label="Filter lines" value={filter} onChange={setFilter} />
      <button type="button" onClick={() => setPaused(paused ? undefined : lines)}>
        {paused ? 'Resume' : 'Pause'}
      </button>
      <button type="button" disabled={paused !== undefined} onClick={clear}>
        Clear
      </button>
    </span>
  );
  return (
    <Card title="Output" aside={controls}>
      <div class="log" role="log" ref={pane} onScroll={onScroll}>
        {shown.length === 0 && <Empty>What uploaded functions print appears here.</Empty>}
        {shown.map((line) => (
          <Line key={line.number} line={line} />
        ))}
      </div>
    </Card>
  );
}

function Line({ line }: { line: NumberedLine }) {
  if ('Dropped' in line) return <div class="dropped">{plural(line.Dropped, 'line')} left out to keep up</div>;
  return (
    <div class={line.Stream}>
      <time dateTime={line.At}>{clock(Date.parse(line.At))}</time>
      <span class="id" title={[line.Function, line.RequestId].filter(Boolean).join(', call ')}>
        {line.Function}
      </span>
      <samp>{line.Text.replace(/\r?\n$/, '')}</samp>
    </div>
  );
}
