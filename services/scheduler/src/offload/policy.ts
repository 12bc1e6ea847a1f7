import type { Settings } from '@invoq/config';
import type { LocalOutlook } from '../core/admission.ts';

export type Policy = Settings['policy'];

/** What a call can expect in another area that has the function. */
export interface RemoteOutlook {
  readonly isCloud: boolean;
  readonly isInTime: boolean;
  readonly rttMs: number;
  readonly waitMs: number;
  readonly serviceMs?: number;
}

interface Rule {
  /** Whether a call that could run here may go there. */
  readonly allows: (remote: RemoteOutlook) => boolean;
  /** Whether it goes, rather than stay. */
  readonly prefers: (remote: RemoteOutlook, local: LocalOutlook) => boolean;
}

const finishMs = ({ rttMs, waitMs, serviceMs }: RemoteOutlook, local: LocalOutlook) =>
  rttMs + waitMs + (serviceMs ?? local.serviceMs ?? 0);

function finishesSooner(remote: RemoteOutlook, local: LocalOutlook): boolean {
  if (local.hasSlot) return false;
  if (!local.isInTime) return true;
  // With nothing measured here, only a free slot there is sure to be better.
  if (local.waitMs === undefined) return remote.waitMs === 0;
  return finishMs(remote, local) < local.waitMs + (local.serviceMs ?? 0);
}

const whenFull: Rule['prefers'] = (_remote, local) => !local.hasSlot;

const RULES: Readonly<Record<Policy, Rule>> = {
  qos: { allows: () => true, prefers: finishesSooner },
  localonly: { allows: () => false, prefers: () => false },
  edgeonly: { allows: ({ isCloud }) => !isCloud, prefers: whenFull },
  edgecloud: { allows: ({ isCloud }) => isCloud, prefers: whenFull },
  cloudonly: { allows: ({ isCloud }) => isCloud, prefers: () => true },
};

/** Where to offload a call; undefined to queue or shed it here. `remotes` come nearest tier first. */
export function chooseRemote<Remote extends RemoteOutlook>(
  policy: Policy,
  local: LocalOutlook,
  remotes: readonly Remote[],
): Remote | undefined {
  const { allows, prefers } = RULES[policy];
  const soonest = (candidates: readonly Remote[]) =>
    candidates.toSorted((a, b) => finishMs(a, local) - finishMs(b, local))[0];
  const allowed = remotes.filter(allows);
  if (local.canRun) return soonest(allowed.filter((remote) => remote.isInTime && prefers(remote, local)));

  // There is nowhere else, so the other area decides. Only a policy that rules out the cloud, or every area, still holds.
  const isOnlyPreference = policy === 'edgecloud' || policy === 'cloudonly';
  return soonest(allowed) ?? (isOnlyPreference ? soonest(remotes) : undefined);
}
