import { mayReadEvent, type Principal } from '@invoq/access';
import type { Bus, Unsubscribe } from '@invoq/bus';
import { InvoqError, type IreEvent } from '@invoq/protocol';
import { subjectMatches, subjectToSubscribe } from '../events.ts';

const MAX_SUBSCRIPTIONS = 256;

/** One socket's event subscriptions. An event that matches several of them is delivered once. */
export class Subscriptions {
  readonly #bus: Bus;
  readonly #principal: Principal;
  readonly #deliver: (event: IreEvent) => void;
  readonly #bySubject = new Map<string, Unsubscribe>();

  constructor(bus: Bus, principal: Principal, deliver: (event: IreEvent) => void) {
    this.#bus = bus;
    this.#principal = principal;
    this.#deliver = deliver;
  }

  /** Resolves when the broker has the subscription, so that no later event is missed. */
  async add(pattern: unknown): Promise<void> {
    const subject = subjectToSubscribe(this.#principal, pattern);
    if (!this.#bySubject.has(subject)) {
      if (this.#bySubject.size >= MAX_SUBSCRIPTIONS) {
        throw new InvoqError('validation_error', `A socket may have at most ${MAX_SUBSCRIPTIONS} subscriptions`);
      }
      const unsubscribe = this.#bus.listen(subject, (event, message) => {
        if (this.#firstMatch(message.subject) === subject && mayReadEvent(this.#principal, event.name))
          this.#deliver(event);
      });
      this.#bySubject.set(subject, unsubscribe);
    }
    await this.#bus.connection.flush();
  }

  /** Returns whether there was such a subscription. */
  remove(pattern: unknown): boolean {
    const subject = subjectToSubscribe(this.#principal, pattern);
    this.#bySubject.get(subject)?.();
    return this.#bySubject.delete(subject);
  }

  clear(): void {
    for (const unsubscribe of this.#bySubject.values()) unsubscribe();
    this.#bySubject.clear();
  }

  #firstMatch(subject: string): string | undefined {
    return [...this.#bySubject.keys()].find((pattern) => subjectMatches(pattern, subject));
  }
}
