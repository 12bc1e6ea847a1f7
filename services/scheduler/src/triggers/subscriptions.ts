import type { Message } from '@invoq/bus';
import type { Platform } from '@invoq/platform';
import { subjects, traceOptions } from '@invoq/protocol';
import type { Binding } from '@invoq/triggers';
import type { Firing } from './firing.ts';
import { followType } from './follow.ts';

const subjectOf = ({ rule }: Binding) => subjects.event(rule.kind === 'subscribe' ? rule.topic : '');

function traceOf({ headers }: Message) {
  const header = (wanted: string) => headers?.find(([name]) => name.toLowerCase() === wanted)?.[1];
  return traceOptions(header('traceparent'), header('baggage'));
}

/** Every scheduler listens for every binding, in one NATS queue group a binding, so each event fires it once. */
export function startSubscriptions({ bus, bindings, settings }: Platform, firing: Firing): () => Promise<void> {
  const stopFollowing = followType(bindings, 'subscribe', (binding) =>
    bus.listen(
      subjectOf(binding),
      ({ data }, message) => void firing.fire(binding, data, traceOf(message)),
      `${settings.area}.${binding.key}`,
    ),
  );
  return async () => {
    // Events that NATS has already sent our way go to no other scheduler.
    const listenedTo = new Set(Array.from(stopFollowing().keys(), subjectOf));
    await Promise.all(Array.from(listenedTo, (subject) => bus.connection.drain(subject)));
  };
}
