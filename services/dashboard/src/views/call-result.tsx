import type { CallReply } from '@invoq/api';
import type { ApiError } from '../data/api.ts';
import { sum } from '../data/catalog.ts';
import { duration, indentJson } from '../data/format.ts';
import { phasesOf } from '../data/phases.ts';
import { Card, Empty, Status } from '../widgets/basics.tsx';

/** A refusal, a finished call, or a job that has no result yet. */
export interface Answer {
  readonly error?: ApiError;
  readonly reply?: CallReply;
  readonly waitedMs?: number;
  readonly reqId?: string;
}

export function CallResult({ answer: { error, reply, waitedMs = 0, reqId } }: { answer: Answer }) {
  const failure = error ?? reply?.Error;
  const status = failure ? (
    <Status tone="bad">{failure.code}</Status>
  ) : (
    <Status tone={reply ? 'good' : 'warn'}>{reply ? 'Succeeded' : 'No result yet'}</Status>
  );
  return (
    <div class="stack">
      <Card title="Answer" aside={status}>
        {failure && (
          <pre class="block bad">{[failure.message, reply?.Error?.stacktrace].filter(Boolean).join('\n\n')}</pre>
        )}
        {!failure && reply && <pre class="block">{indentJson(reply.Result)}</pre>}
        {!failure && !reply && <Empty>The job is stored, and is still waiting or running.</Empty>}
        {reqId && <footer>Job {reqId}</footer>}
      </Card>
      {reply && <Timeline reply={reply} waitedMs={waitedMs} />}
      {reply?.Output && (
        <Card title="Printed">
          <pre class="block">{reply.Output}</pre>
        </Card>
      )}
    </div>
  );
}

function Timeline({ reply, waitedMs }: { reply: CallReply; waitedMs: number }) {
  const phases = phasesOf(reply, waitedMs);
  const totalMs = sum(phases.map(({ ms }) => ms));
  const share = (ms: number) => `${(100 * ms) / totalMs}%`;
  return (
    <Card title="Where the time went" aside={<span>{duration(totalMs)} in all</span>}>
      <ol class="timeline">
        {phases.map(({ name, ms, startMs }) => (
          <li key={name} data-phase={name}>
            <span>{name}</span>
            <span class="lane">
              <i style={{ left: share(startMs), width: share(ms) }} />
            </span>
            <b>{duration(ms)}</b>
          </li>
        ))}
      </ol>
      {reply.ExecutionNode && (
        <footer>
          {reply.SchedAction === 'O' ? 'Offloaded to' : 'Ran in'} {reply.ExecutionArea}, on {reply.ExecutionNode}, with
          a {reply.IsWarmStart ? 'warm' : 'cold'} start.
        </footer>
      )}
    </Card>
  );
}
