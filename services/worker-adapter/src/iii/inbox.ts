import { REGISTER_WORKER } from '@invoq/triggers';
import type { Frame } from './frames.ts';
import type { Peer } from './peer.ts';

/** Beyond this much held text the socket is left unread, and the sender waits. */
const MAX_HELD_LENGTH = 1024 * 1024;

/** Whether a frame's effect depends on the area knowing what was registered before it. */
const needsAnnouncement = ({ fields }: Frame) =>
  fields.type === 'ping' || (fields.type === 'invokefunction' && fields.function_id !== REGISTER_WORKER);

/** Makes frames take effect in the order sent, although registrations are announced a little later, in batches. */
export class Inbox {
  readonly #peer: Peer;
  readonly #announcer: { readonly isBehind: boolean };
  readonly #handle: (frame: Frame) => void;
  #held: Frame[] = [];
  #heldLength = 0;

  constructor(peer: Peer, announcer: { readonly isBehind: boolean }, handle: (frame: Frame) => void) {
    this.#peer = peer;
    this.#announcer = announcer;
    this.#handle = handle;
  }

  get isEmpty(): boolean {
    return this.#held.length === 0;
  }

  receive(frame: Frame): void {
    // A result depends on nothing before it. An introduction says how to read what came before it.
    const overtakes = frame.fields.type === 'invocationresult' || frame.fields.function_id === REGISTER_WORKER;
    if (overtakes || (this.isEmpty && !this.#mustWait(frame))) return this.#handle(frame);
    this.#held.push(frame);
    this.#heldLength += frame.text.length;
    if (this.#heldLength > MAX_HELD_LENGTH) this.#peer.pause();
  }

  /** Call it after each announcement. */
  release(): void {
    let handled = 0;
    for (const frame of this.#held) {
      if (this.#mustWait(frame)) break;
      handled++;
      this.#heldLength -= frame.text.length;
      this.#handle(frame);
    }
    this.#held = this.#held.slice(handled);
    if (this.#heldLength <= MAX_HELD_LENGTH) this.#peer.resume();
  }

  /** Empties it, and returns what was held. */
  takeAll(): Frame[] {
    this.#heldLength = 0;
    return this.#held.splice(0);
  }

  #mustWait(frame: Frame): boolean {
    return this.#announcer.isBehind && needsAnnouncement(frame);
  }
}
