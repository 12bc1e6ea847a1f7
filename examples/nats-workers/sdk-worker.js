// A worker on Invoq's SDK. It reads INVOQ_NATS, INVOQ_AREA and INVOQ_TOKEN.
//   node examples/nats-workers/sdk-worker.js
//   invoq invoke math.add -d '{"a":5,"b":3}'
import { connect, InvoqError } from 'invoq/sdk';

const invoq = await connect();

function add({ a, b }) {
  if (typeof a !== 'number' || typeof b !== 'number') throw new InvoqError('not_a_number', 'a and b must be numbers');
  return { sum: a + b };
}

const worker = await invoq.serve({ 'math.add': { handler: add, description: 'Adds a and b', idempotent: true } });

for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => invoq.close());
console.log(`Serving math.add as ${worker.id}`);
