import { expect, it } from 'vitest';
import { CANNOT_RUN, CANNOT_WAIT } from '../core/admission.ts';
import { chooseRemote } from './policy.ts';

const peer = { area: 'peer', isCloud: false, isInTime: true, rttMs: 10, waitMs: 0, serviceMs: 20 };
const cloud = { area: 'cloud', isCloud: true, isInTime: true, rttMs: 150, waitMs: 0, serviceMs: 20 };
const waiting = (waitMs) => ({ canRun: true, isInTime: true, waitMs, serviceMs: 20 });

it.each([
  ['qos', { ...waiting(0), hasSlot: true }, [peer, cloud], undefined],
  ['qos', waiting(5), [peer, cloud], undefined],
  ['qos', waiting(100), [peer, cloud], 'peer'],
  ['qos', waiting(100), [cloud], undefined],
  ['qos', waiting(900), [{ ...peer, waitMs: 500 }, cloud], 'cloud'],
  ['qos', CANNOT_WAIT, [{ ...peer, isInTime: false }], undefined],
  ['qos', waiting(undefined), [cloud], 'cloud'],
  ['qos', CANNOT_RUN, [{ ...cloud, isInTime: false }], 'cloud'],
  ['localonly', CANNOT_RUN, [peer, cloud], undefined],
  ['edgeonly', waiting(1), [peer, cloud], 'peer'],
  ['edgeonly', CANNOT_WAIT, [cloud], undefined],
  ['edgeonly', CANNOT_RUN, [cloud], undefined],
  ['edgecloud', waiting(1), [peer, cloud], 'cloud'],
  ['edgecloud', CANNOT_WAIT, [peer], undefined],
  ['edgecloud', CANNOT_RUN, [peer], 'peer'],
  ['cloudonly', { ...waiting(0), hasSlot: true }, [peer, cloud], 'cloud'],
  ['cloudonly', waiting(0), [peer], undefined],
])('%s, with %j here and %j elsewhere, picks %s', (policy, local, remotes, expected) => {
  expect(chooseRemote(policy, local, remotes)?.area).toBe(expected);
});
