import type { Platform } from '@invoq/platform';
import { InvoqError, type OfferingWorker, schedulerState } from '@invoq/protocol';
import { REGISTER_WORKER } from '@invoq/triggers';
import { z } from 'zod';
import { builtIn, mentions, notFound, optionalText } from './built-in.ts';
import { functionRow } from './functions.ts';
import { isCalled, nameOf, offeringWorkers, registrationRow } from './inventory.ts';

/** Calls in flight by worker, over the schedulers that answer. */
async function runningCalls({ bus, directory }: Platform): Promise<Map<string, number>> {
  const schedulers = [...directory.members.values()].filter(({ roles }) => roles.includes('scheduler'));
  const states = await Promise.all(
    schedulers.map(({ id }) => bus.ask({ member: id }, schedulerState, null).catch(() => undefined)),
  );
  const running = new Map<string, number>();
  for (const [id, calls] of states.flatMap((state) => state?.runningByWorker ?? [])) {
    running.set(id, (running.get(id) ?? 0) + calls);
  }
  return running;
}

function workerRow(worker: OfferingWorker, running: ReadonlyMap<string, number>) {
  const profile = worker.kind === 'socket' ? worker.profile : {};
  return {
    id: worker.id,
    name: nameOf(worker),
    description: profile.description ?? null,
    version: profile.version ?? null,
    runtime: profile.runtime ?? worker.metrics?.runtime ?? null,
    os: profile.os ?? null,
    status: worker.draining ? 'draining' : 'connected',
    function_count: worker.functions.length,
    connected_at_ms: worker.joinedAt,
    active_invocations: running.get(worker.id) ?? 0,
    isolation: profile.isolation ?? null,
    ip_address: profile.ipAddress ?? null,
  };
}

export const workerBuiltIns = {
  [REGISTER_WORKER]: builtIn('Describe the calling worker', z.object({}), () => {
    throw new InvoqError('validation_error', `Only a worker can call ${REGISTER_WORKER}, on its own connection`);
  }),

  'engine::workers::list': builtIn(
    'List workers',
    z.object({ search: optionalText, runtime: optionalText, status: optionalText }),
    async (platform, { input: { search, runtime, status } }) => {
      const running = await runningCalls(platform);
      const workers = offeringWorkers(platform)
        .map((worker) => workerRow(worker, running))
        .filter((row) => mentions(search, row.id, row.name, row.description))
        .filter((row) => (runtime ?? row.runtime) === row.runtime && (status ?? row.status) === row.status);
      return { workers };
    },
  ),

  'engine::workers::info': builtIn(
    'Describe a worker, given its name or id',
    z.object({ name: z.string() }),
    async (platform, { input: { name } }) => {
      const running = await runningCalls(platform);
      const worker = offeringWorkers(platform).findLast((one) => isCalled(one, name));
      if (!worker) throw notFound('worker', name);
      const socket = worker.kind === 'socket' ? worker : undefined;
      const types = socket?.triggerTypes ?? [];
      return {
        worker: {
          ...workerRow(worker, running),
          pid: socket?.profile.pid,
          internal: false,
          latest_metrics: worker.metrics,
        },
        functions: worker.functions.map((offer) => functionRow({ ...offer, workers: [worker] })),
        trigger_types: types.map(({ id, description = '' }) => ({ id, worker_name: nameOf(worker), description })),
        registered_triggers: (socket?.triggers ?? []).map((trigger) => registrationRow({ trigger, worker })),
      };
    },
  ),
};
