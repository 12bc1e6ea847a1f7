import type { CallReply } from '@invoq/api';
import { sum } from './catalog.ts';

export interface Phase {
  readonly name: string;
  readonly ms: number;
  /** The time taken by the phases above it. */
  readonly startMs: number;
}

/** Splits the time that the browser waited. What the reply does not account for is routing, or the way to the gateway. */
export function phasesOf(reply: CallReply, waitedMs: number): Phase[] {
  const known = [reply.OffloadLatency, reply.QueueingTime, reply.InitTime, reply.Duration].map(
    (seconds) => seconds * 1000,
  );
  const [offloadMs = 0, queueMs = 0, initMs = 0, durationMs = 0] = known;
  const responseMs = Math.max(reply.ResponseTime * 1000, sum(known));
  const spans: [name: string, ms: number, isShown: boolean][] = [
    ['Browser to gateway', Math.max(0, waitedMs - responseMs), true],
    ['Routing', responseMs - sum(known), true],
    ['Offload', offloadMs, reply.SchedAction === 'O'],
    ['Queue', queueMs, true],
    ['Cold start', initMs, initMs > 0],
    ['Execution', durationMs, true],
  ];
  return spans
    .filter(([, , isShown]) => isShown)
    .map(([name, ms], index, shown) => ({ name, ms, startMs: sum(shown.slice(0, index).map(([, before]) => before)) }));
}
