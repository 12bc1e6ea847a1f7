import type { Platform } from '@invoq/platform';
import { type OfferingWorker, type TriggerBinding, Verbatim } from '@invoq/protocol';
import { ENGINE_NAME } from './built-in.ts';

export function offeringWorkers({ directory }: Platform): OfferingWorker[] {
  return [...directory.workers.values()].filter((worker) => worker.kind !== 'instance');
}

export function nameOf(worker: OfferingWorker | undefined): string {
  if (!worker) return ENGINE_NAME;
  return (worker.kind === 'socket' && worker.profile.name) || worker.id;
}

export function isCalled(worker: OfferingWorker | undefined, nameOrId: string | undefined): boolean {
  return nameOrId === undefined || nameOrId === nameOf(worker) || nameOrId === worker?.id;
}

export interface Registration {
  readonly trigger: TriggerBinding;
  /** Absent for a lasting trigger. */
  readonly worker?: OfferingWorker;
}

/** Every trigger as it was registered, so replicas have one each. */
export function registrations(platform: Platform): Registration[] {
  return [
    ...platform.triggers.values().map((trigger) => ({ trigger })),
    ...offeringWorkers(platform).flatMap((worker) =>
      worker.kind === 'socket' ? worker.triggers.map((trigger) => ({ trigger, worker })) : [],
    ),
  ];
}

const SUMMARY_LENGTH = 120;

export function registrationRow({ trigger: { id, type, functionId, config }, worker }: Registration) {
  return {
    id,
    trigger_type: type,
    function_id: functionId,
    worker_name: nameOf(worker),
    config: new Verbatim(config),
    config_summary: config.length > SUMMARY_LENGTH ? `${config.slice(0, SUMMARY_LENGTH)}…` : config,
  };
}
