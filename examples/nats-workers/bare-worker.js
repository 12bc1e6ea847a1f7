// A worker that needs only a NATS client: the whole bus contract, without the SDK.
//   node examples/nats-workers/bare-worker.js
//   invoq invoke math.add -d '{"a":5,"b":3}'
import { randomUUID } from 'node:crypto';
import { connect } from 'nats';

const { INVOQ_NATS = 'nats://127.0.0.1:4222', INVOQ_AREA: area = 'default', INVOQ_TOKEN: token } = process.env;
const id = `bare-${randomUUID()}`;
const nats = await connect({ servers: INVOQ_NATS.split(','), token, maxReconnectAttempts: -1 });

function add(input) {
  if (typeof input?.a === 'number' && typeof input.b === 'number') return ['success', { sum: input.a + input.b }];
  return ['error', { code: 'not_a_number', message: 'a and b must be numbers' }];
}

function answer(error, message) {
  if (error) return console.error(error);
  const call = message.json();
  const [name, data] = add(call.data[0]);
  message.respond(JSON.stringify({ type: 'response', id: call.id, name, data }));
}

const emit = (name, data) =>
  nats.publish(`invoq.${area}.workers`, JSON.stringify({ type: 'event', id: null, name, data }));
const announce = () => emit('worker.announce', { id, functions: [{ id: 'math.add', idempotent: true }] });

// Subscribe first: the engine may call as soon as it hears the announcement.
nats.subscribe(`invoq.${area}.worker.${id}`, { callback: answer });
announce();
const heartbeat = setInterval(announce, 4000);

function leave() {
  clearInterval(heartbeat);
  emit('worker.leave', { id });
  return nats.drain();
}

for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, leave);
await nats.flush();
console.log(`Serving math.add as ${id}`);
