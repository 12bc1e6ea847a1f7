import { describeIssues } from '@invoq/protocol';
import { expect, it } from 'vitest';
import { triggerSchema } from './trigger-spec.ts';

it.each([
  [{ http: '/pets' }, 'http', { api_path: '/pets', http_method: 'GET' }],
  [
    { HTTP: 'post  /pets/:id', middleware: 'auth, log', condition: 'open' },
    'http',
    {
      api_path: '/pets/:id',
      http_method: 'POST',
      middleware_function_ids: ['auth', 'log'],
      condition_function_id: 'open',
    },
  ],
  [{ cron: '0 9 * * *', 'time-zone': 'Asia/Tokyo' }, 'cron', { expression: '0 9 * * *', timezone: 'Asia/Tokyo' }],
  [{ subscribe: 'a.b' }, 'subscribe', { topic: 'a.b' }],
  [{ durable: 'a.b' }, 'durable:subscriber', { topic: 'a.b' }],
  [{ type: 'webhook', config: '{"n":1}' }, 'webhook', { n: 1 }],
])('reads %j', (spec, type, config) => {
  const trigger = triggerSchema.parse(spec);
  expect([trigger.type, JSON.parse(trigger.config)]).toEqual([type, config]);
});

it.each([
  [{}, 'a trigger needs exactly one of http, cron, subscribe, durable, type'],
  [{ http: '/a', cron: '* * * * *' }, 'a trigger needs exactly one of'],
  [{ http: 'FETCH /a' }, 'http: must be a method and a path'],
  [{ http: 'POST' }, 'http: must be a method and a path'],
  [{ http: '/a', timezone: 'UTC' }, 'timezone goes only with cron'],
  [{ type: 'x', config: '{n:1}' }, 'config: must be valid JSON'],
  [{ subscrbe: 'a' }, 'did you mean "subscribe"?'],
])('refuses %j', (spec, message) => {
  const { error } = triggerSchema.safeParse(spec);
  expect(error && describeIssues(error)).toContain(message);
});
