import type { Platform } from '@invoq/platform';
import { emitEngineEvent } from '@invoq/registry';

/** Every scheduler sees workers come and go; the one that owns this key tells of it. */
const DUTY = 'invoq::worker-events';

export function emitWorkerEvents({ bus, directory, settings: { area } }: Platform): void {
  directory.on('worker', (next, previous) => {
    const worker = next ?? previous;
    if ((next && previous) || !worker || worker.kind === 'instance' || !directory.owns(DUTY)) return;
    const event = { worker_id: worker.id, area };
    if (next)
      emitEngineEvent(bus, 'engine.worker.joined', { ...event, functions: worker.functions.map(({ id }) => id) });
    else emitEngineEvent(bus, 'engine.worker.left', event);
  });
  directory.on('offer', (functionId, isOffered) => {
    if (!directory.owns(DUTY)) return;
    emitEngineEvent(bus, isOffered ? 'engine.function.registered' : 'engine.function.removed', {
      function_id: functionId,
      area,
    });
  });
}
