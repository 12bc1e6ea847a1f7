import type { Platform } from '@invoq/platform';
import { toJson, type Worker } from '@invoq/protocol';
import { functionRows } from '../builtins/functions.ts';
import type { Firing } from './firing.ts';

/** Changes to the list of functions come in bursts, and each report carries the whole list. */
const FUNCTIONS_DELAY_MS = 250;

/** Instances of uploaded code are not workers in iii's sense. */
function workerEvent(next: Worker | undefined, previous: Worker | undefined): string | undefined {
  if ((next ?? previous)?.kind === 'instance') return undefined;
  if (!previous) return 'worker_connected';
  if (!next) return 'worker_disconnected';
  const profileOf = (worker: Worker) => JSON.stringify(worker.kind === 'socket' && worker.profile);
  return profileOf(next) === profileOf(previous) ? undefined : 'worker_metadata_updated';
}

/** Fires `engine::functions-available` and `engine::workers-available`, each binding from the scheduler that owns it. */
export function startAvailability(platform: Platform, firing: Firing): () => void {
  const { bindings, directory, functions } = platform;
  let timer: NodeJS.Timeout | undefined;

  function fire(type: string, describe: () => object): void {
    const owned = [...bindings.ofType(type)].filter(({ key }) => directory.owns(key));
    if (owned.length === 0) return;
    const payload = toJson(describe());
    for (const binding of owned) void firing.fire(binding, payload);
  }

  function onFunctions(): void {
    timer ??= setTimeout(() => {
      timer = undefined;
      fire('engine::functions-available', () => ({ event: 'functions_changed', functions: functionRows(platform) }));
    }, FUNCTIONS_DELAY_MS);
  }

  function onWorker(next: Worker | undefined, previous: Worker | undefined): void {
    const event = workerEvent(next, previous);
    if (event) fire('engine::workers-available', () => ({ event, worker_id: (next ?? previous)?.id }));
  }

  directory.on('offer', onFunctions).on('worker', onWorker);
  functions.on('change', onFunctions);
  return () => {
    clearTimeout(timer);
    directory.off('offer', onFunctions).off('worker', onWorker);
    functions.off('change', onFunctions);
  };
}
