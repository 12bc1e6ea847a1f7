// An echo worker on the SDK. With `workMs` each call takes that long, or as long as its input's `ms`.
import { setTimeout as delay } from 'node:timers/promises';
import { connect } from 'invoq/sdk';

const { nats, area, id, concurrency = 1024, workMs } = JSON.parse(process.argv[2]);
const invoq = await connect({ nats, area });
await invoq.serve(
  { echo: workMs ? (input) => delay(input.ms ?? workMs, input) : (input) => input },
  { id, concurrency },
);
console.log('ready');
