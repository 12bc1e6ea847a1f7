import type { JobsOverview } from '@invoq/api';
import { useState } from 'preact/hooks';
import { apiErrorOf, send } from '../data/api.ts';
import { age, count } from '../data/format.ts';
import { usePoll } from '../data/use-poll.ts';
import { Card, Chip, Notice } from '../widgets/basics.tsx';
import { FunctionLink } from '../widgets/function-table.tsx';
import { Table } from '../widgets/table.tsx';
import type { ViewProps } from './view.ts';

export function JobsView({ overview }: ViewProps) {
  const { data: jobs, error, refresh } = usePoll<JobsOverview>('dashboard/jobs', 2000);
  const [retrying, setRetrying] = useState<string>();
  const [lastRetry, setLastRetry] = useState<{ id: string; problem?: string }>();

  async function retry(id: string) {
    setRetrying(id);
    const problem = await send(`jobs/${encodeURIComponent(id)}/retry`, { method: 'POST' }).then(
      () => undefined,
      (cause) => apiErrorOf(cause).message,
    );
    setLastRetry({ id, problem });
    setRetrying(undefined);
    refresh();
  }

  if (!jobs) return error ? <Notice>{error.message}</Notice> : null;
  return (
    <>
      {jobs.unread.map(({ area, reason }) => (
        <Notice key={area}>
          The jobs of {area} cannot be read: {reason}
        </Notice>
      ))}
      {lastRetry?.problem && <Notice>The retry failed: {lastRetry.problem}</Notice>}
      <Card title="Backlog">
        <Table
          rows={jobs.backlog}
          keyOf={({ area, qos, functionId }) => `${area} ${qos} ${functionId}`}
          empty="No job is waiting or running."
          columns={[
            { title: 'Function', cell: ({ functionId }) => <FunctionLink id={functionId} /> },
            { title: 'Area', cell: ({ area }) => area },
            { title: 'Class', cell: ({ qos }) => qos },
            { title: 'Jobs', kind: 'figure', cell: (line) => count(line.jobs) },
          ]}
        />
      </Card>
      <Card
        title="Dead jobs"
        aside={lastRetry && !lastRetry.problem && <span role="status">Queued {lastRetry.id} again</span>}
      >
        <Table
          rows={jobs.dead}
          keyOf={({ id }) => id}
          empty="No job has run out of attempts."
          columns={[
            { title: 'Function', cell: ({ functionId }) => <FunctionLink id={functionId} /> },
            { title: 'Job', kind: 'text', cell: ({ id }) => <code>{id}</code> },
            {
              title: 'Error',
              kind: 'text',
              cell: ({ code, message }) => (
                <>
                  <Chip>{code}</Chip> {message}
                </>
              ),
            },
            { title: 'Attempts', kind: 'figure', cell: ({ attempts }) => count(attempts) },
            { title: 'Died', kind: 'figure', cell: ({ finishedAt }) => `${age(overview.now - finishedAt)} ago` },
            {
              title: 'Action',
              kind: 'figure',
              cell: ({ id }) => (
                <button type="button" disabled={id === retrying} onClick={() => retry(id)}>
                  Retry
                </button>
              ),
            },
          ]}
        />
        {jobs.hasMoreDead && <footer>These are the newest. For more, run invoq jobs list.</footer>}
      </Card>
    </>
  );
}
