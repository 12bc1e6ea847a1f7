import { expect, it } from 'vitest';
import { instancesToStart } from './growth.ts';

const oneBusyInstance = {
  waiting: 1,
  backloggedMs: 0,
  runningForMs: [0],
  serviceMs: 5,
  startMs: 60,
  slotsPerInstance: 1,
  readyInstances: 1,
  startingInstances: 0,
  requestedInstances: 0,
  allowed: 100,
};
const cold = { runningForMs: [], serviceMs: undefined, readyInstances: 0 };

it.each([
  ['none for calls that the warm instance serves sooner', { waiting: 10 }, 0],
  ['one for each call beyond those', { waiting: 14 }, 2],
  ['one when the running call is slower than a start', { serviceMs: 500 }, 1],
  ['none when a slow call is about to end', { serviceMs: 500, runningForMs: [480] }, 0],
  ['one when a quick call has got stuck', { runningForMs: [300] }, 1],
  ['one for a queue that never empties', { waiting: 5, backloggedMs: 300 }, 1],
  ['one for a first call', cold, 1],
  ['a first wave for a cold burst', { ...cold, waiting: 200 }, 4],
  ['no more until that wave has loaded', { ...cold, waiting: 196, startingInstances: 4 }, 0],
  ['as many again as there are', { waiting: 200, serviceMs: 1000, readyInstances: 16 }, 16],
  ['one for as many calls as an instance takes', { ...cold, waiting: 8, slotsPerInstance: 8 }, 1],
  ['none for a call that one has been asked for', { ...cold, requestedInstances: 1 }, 0],
  ['no more than MaxInstances allows', { ...cold, waiting: 200, allowed: 2 }, 2],
])('starts %s', (_what, change, expected) => {
  expect(instancesToStart({ ...oneBusyInstance, ...change })).toBe(expected);
});
