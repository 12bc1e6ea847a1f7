import type { IncomingCall } from '@invoq/bus';
import type { Platform } from '@invoq/platform';
import { BUSY, failed, subjects } from '@invoq/protocol';

/** Takes a call from a scheduler, and must answer it: with the outcome once the work has stopped, or with `BUSY`. */
export type TakeCall = (call: IncomingCall) => void;

/** Routes schedulers' calls to the instances and socket workers of this adapter, over one subscription. */
export class HostedWorkers {
  readonly #workers = new Map<string, TakeCall>();

  constructor({ bus }: Platform) {
    const prefixLength = subjects.hostedWorker(bus.id, '').length;
    bus.serve(subjects.hostedWorker(bus.id, '*'), { audience: 'own' }, (call) => {
      const takeCall = this.#workers.get(call.subject.slice(prefixLength));
      // The worker left while the call was on its way. It never started, so the scheduler may place it again.
      if (takeCall) takeCall(call);
      else call.answer(failed(BUSY));
    });
  }

  /** The id must be one subject token. Announce the worker through `presence` after this. */
  add(workerId: string, takeCall: TakeCall): void {
    this.#workers.set(workerId, takeCall);
  }

  remove(workerId: string): void {
    this.#workers.delete(workerId);
  }
}
