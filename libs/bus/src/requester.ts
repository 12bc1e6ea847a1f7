import { rejuvenated } from '@invoq/churn';
import { encodeInvoke, HEARTBEAT_MS, type Headers, type JsonText, MEMBER_LEASE_MS } from '@invoq/protocol';
import type { Connection, Message } from './connection.ts';

export interface Request {
  readonly subject: string;
  readonly name: string;
  readonly args: JsonText;
  readonly headers?: Headers;
  /**
   * The Invoq process that serves the subject. Such a request needs no timeout: we keep asking that process whether
   * it still has the request, so a crash, a pause or a dropped message ends as `lost`, however long honest work takes.
   */
  readonly member?: string;
}

/** After any of these but `lost`, the request is known not to have arrived. */
export type Silence = 'offline' | 'too_large' | 'no_responder' | 'lost';

/** Called exactly once unless cancelled, and never before `send` returns. */
export type OnReply = (text: string, silence?: Silence) => void;

/** Asks a member which of these requests it does not hold. Rejects when it does not answer. */
export type FindMissing = (member: string, ids: number[]) => Promise<number[]>;

interface Pending {
  readonly onReply: OnReply;
  readonly member: string | undefined;
  /** The sweep at which the request was last known to be in good hands. */
  confirmedAt: number;
}

const SWEEP_MS = 500;
/**
 * Counted in sweeps, not by the clock, so that a pause of our own process blames nobody else. It outlasts a member's
 * lease, so that a call which is tried again does not go back to the same silent member.
 */
const SWEEPS_BEFORE_LOST = (MEMBER_LEASE_MS + HEARTBEAT_MS) / SWEEP_MS;

export const inboxOf = (memberId: string) => `_INBOX.${memberId}.`;

/** Sends IRE invokes and matches their replies, with one subscription and one timer for all of them. */
export class Requester {
  readonly #connection: Connection;
  readonly #inbox: string;
  readonly #findMissing: FindMissing;
  #pending = new Map<number, Pending>();
  #lastId = 0;
  #sweeps = 0;

  constructor(connection: Connection, memberId: string, findMissing: FindMissing) {
    this.#connection = connection;
    this.#inbox = inboxOf(memberId);
    this.#findMissing = findMissing;
    connection.subscribe(`${this.#inbox}*`, (message) => this.#receive(message));
    // The replies to unsupervised requests may fall into the gap, and there is nobody to ask.
    connection.on('disconnected', () => this.loseAll(undefined));
    setInterval(() => this.#sweep(), SWEEP_MS).unref();
  }

  /** Returns the request's id. */
  send({ subject, name, args, headers, member }: Request, onReply: OnReply): number {
    const id = ++this.#lastId;
    this.#pending = rejuvenated(this.#pending).set(id, { onReply, member, confirmedAt: this.#sweeps });
    if (!this.#connection.connected) {
      queueMicrotask(() => this.#settle(id, '', 'offline'));
    } else if (!this.#connection.publish(subject, encodeInvoke(id, name, args), this.#inbox + id, headers)) {
      queueMicrotask(() => this.#settle(id, '', 'too_large'));
    }
    return id;
  }

  /** Stops waiting. Returns the member that may still be working on it. */
  forget(id: number): string | undefined {
    const member = this.#pending.get(id)?.member;
    this.#pending.delete(id);
    return member;
  }

  loseAll(member: string | undefined): void {
    for (const [id, pending] of [...this.#pending]) if (pending.member === member) this.#settle(id, '', 'lost');
  }

  #receive(message: Message): void {
    const id = Number(message.subject.slice(this.#inbox.length));
    this.#settle(id, message.text, message.text === '' && message.status === 503 ? 'no_responder' : undefined);
  }

  #settle(id: number, text: string, silence?: Silence): void {
    const pending = this.#pending.get(id);
    if (!pending) return;
    this.#pending.delete(id);
    pending.onReply(text, silence);
  }

  #sweep(): void {
    this.#sweeps++;
    const overdue = new Map<string, number[]>();
    for (const [id, { member, confirmedAt }] of this.#pending) {
      if (member === undefined) continue;
      if (this.#sweeps - confirmedAt >= SWEEPS_BEFORE_LOST) this.#settle(id, '', 'lost');
      else if (!overdue.get(member)?.push(id)) overdue.set(member, [id]);
    }
    for (const [member, ids] of overdue) this.#confirm(member, ids).catch(() => {});
  }

  async #confirm(member: string, ids: number[]): Promise<void> {
    // A member answers in order, so the reply to a request it has finished came in ahead of this list.
    for (const id of await this.#findMissing(member, ids)) this.#settle(id, '', 'lost');
    for (const id of ids) {
      const pending = this.#pending.get(id);
      if (pending) pending.confirmedAt = this.#sweeps;
    }
  }
}
