import { createHash } from 'node:crypto';
import { overMaxPayload } from '@invoq/bus';
import {
  headersFromOptions,
  InvoqError,
  isEngineEvent,
  JSON_NULL,
  type JsonText,
  jsonMembers,
  subjects,
} from '@invoq/protocol';
import { topicSchema } from '@invoq/triggers';
import { z } from 'zod';
import { callBound } from '../triggers/firing.ts';
import { builtIn } from './built-in.ts';

const message = z.object({ topic: topicSchema.or(z.literal('')).nullish(), data: z.unknown().optional() });

function topicOf({ topic }: z.infer<typeof message>): string {
  if (!topic) throw new InvoqError({ code: 'topic_not_set', message: 'topic: must not be empty' });
  if (isEngineEvent(topic)) throw new InvoqError('forbidden', "Topics that start with 'engine.' are Invoq's own");
  return topic;
}

const dataOf = (text: JsonText) => jsonMembers(text).get('data') ?? JSON_NULL;

export const publishBuiltIns = {
  publish: builtIn('Publish an event', message, ({ bus }, { input, text, options: { traceparent, baggage } }) => {
    const topic = topicOf(input);
    if (bus.emit(subjects.event(topic), topic, dataOf(text), headersFromOptions({ traceparent, baggage }))) return;
    throw new InvoqError(overMaxPayload('input', bus.connection.maxPayload));
  }),

  'iii::durable::publish': builtIn(
    'Store a job for each durable subscriber of a topic',
    message,
    async (platform, { input, text, options: { traceparent, baggage, qos, idempotencyKey: given } }) => {
      const topic = topicOf(input);
      const data = dataOf(text);
      const jobs = [...platform.bindings.ofType('durable:subscriber')].flatMap((binding) => {
        const { rule } = binding;
        if (rule.kind !== 'durable:subscriber' || rule.topic !== topic) return [];
        // With a key, a publisher can try again without giving the others the message twice.
        const idempotencyKey = given && createHash('sha256').update(`${binding.key}${given}`).digest('hex');
        const options = { async: true, retries: rule.retries, qos, idempotencyKey, traceparent, baggage } as const;
        return callBound(platform, binding, data, options);
      });
      for (const outcome of await Promise.all(jobs)) if (outcome && !outcome.ok) throw new InvoqError(outcome.failure);
    },
  ),
};
