import type { CallReply } from '@invoq/api';
import { expect, it } from 'vitest';
import { phasesOf } from './phases.ts';

const reply = (fields: Partial<CallReply>) =>
  ({ OffloadLatency: 0, QueueingTime: 0, InitTime: 0, Duration: 0, SchedAction: '', ...fields }) as CallReply;

it('accounts for all the time that the browser waited', () => {
  const times = { ResponseTime: 4, OffloadLatency: 0.25, QueueingTime: 0.5, InitTime: 1, Duration: 2 };
  expect(phasesOf(reply({ ...times, SchedAction: 'O' }), 4100)).toEqual([
    { name: 'Browser to gateway', startMs: 0, ms: 100 },
    { name: 'Routing', startMs: 100, ms: 250 },
    { name: 'Offload', startMs: 350, ms: 250 },
    { name: 'Queue', startMs: 600, ms: 500 },
    { name: 'Cold start', startMs: 1100, ms: 1000 },
    { name: 'Execution', startMs: 2100, ms: 2000 },
  ]);
});

it('leaves out what did not happen, and shows no negative time when clocks disagree', () => {
  expect(phasesOf(reply({ ResponseTime: 1, Duration: 2 }), 500).map(({ name, ms }) => [name, ms])).toEqual([
    ['Browser to gateway', 0],
    ['Routing', 0],
    ['Queue', 0],
    ['Execution', 2000],
  ]);
});
