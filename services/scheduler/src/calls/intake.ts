import type { IncomingCall, Unsubscribe } from '@invoq/bus';
import { type Cancel, callScheduler, type Deliver, type OnOutcome } from '@invoq/cluster';
import type { Platform } from '@invoq/platform';
import {
  type Failure,
  failed,
  failureOf,
  functionNotFound,
  type Invocation,
  isBuiltIn,
  type Outcome,
  refused,
  subjects,
} from '@invoq/protocol';
import { tagNotFound } from '@invoq/registry';
import { type CallBuiltIn, unsupportedFeature } from '../builtins/index.ts';
import type { QosClasses, Tier } from '../core/classes.ts';
import type { Jobs } from '../jobs/jobs.ts';
import type { Observer } from '../observe/observer.ts';
import { absentTarget, Call, type Target } from './call.ts';
import type { Catalog } from './catalog.ts';
import type { Placement } from './placement.ts';

export interface IntakeParts {
  readonly classes: QosClasses;
  readonly catalog: Catalog;
  readonly placement: Placement;
  readonly jobs: Jobs;
  readonly observer: Observer;
  readonly callBuiltIn: CallBuiltIn;
}

const NOTHING_TO_CANCEL: Cancel = () => {};

/** Takes calls off the bus, and passes each to its owner, a built-in, the job queue or placement. */
export class Intake {
  /** Calls that have not been answered yet. */
  active = 0;
  readonly #platform: Platform;
  readonly #parts: IntakeParts;

  constructor(platform: Platform, parts: IntakeParts) {
    this.#platform = platform;
    this.#parts = parts;
    const { bus } = platform;
    bus.serve(subjects.schedulerCalls(bus.id), { audience: 'own' }, (incoming) => this.#receive(incoming, this.#take));
  }

  /** NATS clients come in through no gateway, so for them this is the door. */
  openPublicDoor(): Unsubscribe {
    const { bus, invoker, settings } = this.#platform;
    const viaDoor: Deliver = (invocation, onOutcome) => invoker.invoke('nats', invocation, onOutcome, this.#take);
    const options = { audience: 'public', queue: 'schedulers' } as const;
    return bus.serve(subjects.invoke(settings.area), options, (incoming) => this.#receive(incoming, viaDoor));
  }

  #receive(incoming: IncomingCall, deliver: Deliver): void {
    const invocation = { functionId: incoming.name, args: incoming.args, options: incoming.readOptions() };
    const cancel = deliver(invocation, (outcome) => {
      if (!incoming.done) this.active--;
      incoming.answer(outcome);
    });
    this.active++;
    incoming.onCancel = () => {
      this.active--;
      cancel();
    };
  }

  readonly #take: Deliver = (invocation, onOutcome) => {
    const { bus, directory } = this.#platform;
    if (isBuiltIn(invocation.functionId) && !invocation.options.async) {
      return answerWith(this.#parts.callBuiltIn(invocation), onOutcome);
    }
    const owner = directory.ownerOf(invocation.functionId);
    if (!owner || owner.id === bus.id || invocation.options.relayed) return this.#admit(invocation, onOutcome);

    // Two schedulers may disagree for a moment on who the owner is, so a call is passed on once at most.
    const relayed: Invocation = { ...invocation, options: { ...invocation.options, relayed: true } };
    let cancel = callScheduler(bus, owner.id, relayed, (outcome, silence) => {
      if (silence === 'no_responder') directory.removeMember(owner.id);
      const mayRepeat =
        silence === 'no_responder' || (silence === 'lost' && this.#platform.invoker.isRepeatable(invocation));
      if (mayRepeat) cancel = this.#admit(invocation, onOutcome);
      else onOutcome(outcome);
    });
    return () => cancel();
  };

  #admit(invocation: Invocation, onOutcome: OnOutcome): Cancel {
    const { classes, catalog } = this.#parts;
    const { functionId, options } = invocation;
    const arrivedAt = performance.now();
    const tier = classes.find(options.qos);
    if (!tier) {
      onOutcome(refused('validation_error', `QoSClass: there is no class '${options.qos}'; use ${classes.describe()}`));
      return NOTHING_TO_CANCEL;
    }
    const target = catalog.find(functionId, options.tag);
    if (target) return this.#dispatch(invocation, target, tier, arrivedAt, onOutcome);

    let isCancelled = false;
    let cancel = NOTHING_TO_CANCEL;
    void catalog.fetch(functionId, options.tag).then((fetched) => {
      if (!isCancelled) cancel = this.#dispatch(invocation, fetched, tier, arrivedAt, onOutcome);
    });
    return () => {
      isCancelled = true;
      cancel();
    };
  }

  #dispatch(
    invocation: Invocation,
    target: Target | undefined,
    tier: Tier,
    arrivedAt: number,
    onOutcome: OnOutcome,
  ): Cancel {
    const { placement, jobs, observer, classes } = this.#parts;
    const absence = target ? undefined : this.#absenceOf(invocation);
    const answer = (outcome: Outcome) => {
      if (tier !== classes.default) outcome.report.qos = tier.name;
      onOutcome(outcome);
    };
    if (invocation.options.async)
      return answerWith(jobs.submit(invocation, tier, target ?? (absence as Failure)), answer);

    const call = new Call(invocation, target ?? absentTarget(), tier, arrivedAt, (outcome) => {
      observer.answered(call, outcome, target !== undefined);
      answer(outcome);
    });
    placement.place(call, absence);
    return () => placement.cancel(call);
  }

  #absenceOf({ functionId, options: { tag } }: Invocation): Failure {
    if (isBuiltIn(functionId))
      return { code: 'validation_error', message: `The built-in '${functionId}' cannot be called as a job` };
    if (tag !== undefined && this.#platform.invoker.exists(functionId)) return tagNotFound(functionId, tag);
    return unsupportedFeature(functionId) ?? functionNotFound(functionId);
  }
}

function answerWith(outcome: Promise<Outcome>, onOutcome: OnOutcome): Cancel {
  void outcome.catch((error) => failed(failureOf(error))).then(onOutcome);
  return NOTHING_TO_CANCEL;
}
