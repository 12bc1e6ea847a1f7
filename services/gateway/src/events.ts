import { mayReadEvent, type Principal } from '@invoq/access';
import { InvoqError, longerThan, subjects } from '@invoq/protocol';

/** A name becomes a subject, and NATS drops a connection that sends one that is too long. */
const MAX_EVENT_NAME_BYTES = 256;

export function isEventName(name: unknown): name is string {
  return typeof name === 'string' && name !== '' && !longerThan(name, MAX_EVENT_NAME_BYTES);
}

/** Throws unless the token may ask for this pattern. A wildcard may still match more, so check each event too. */
export function subjectToSubscribe(principal: Principal, pattern: unknown): string {
  if (!isEventName(pattern)) {
    throw new InvoqError('validation_error', `pattern: must be text of 1 to ${MAX_EVENT_NAME_BYTES} bytes`);
  }
  if (!mayReadEvent(principal, pattern)) throw new InvoqError('forbidden', `This token may not read '${pattern}'`);
  return subjects.eventPattern(pattern);
}

/** The rule of NATS: `*` matches one part, and a final `>` one or more. */
export function subjectMatches(pattern: string, subject: string): boolean {
  const wanted = pattern.split('.');
  const parts = subject.split('.');
  const isLongEnough = wanted.at(-1) === '>' ? parts.length >= wanted.length : parts.length === wanted.length;
  return isLongEnough && wanted.every((part, index) => part === '*' || part === '>' || part === parts[index]);
}
