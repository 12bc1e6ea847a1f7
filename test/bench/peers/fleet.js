// Many NATS-native workers in one process. Each has ten functions, and announces itself every five seconds.
import { connect } from 'nats';

const { nats: servers, workers } = JSON.parse(process.argv[2]);
const nats = await connect({ servers });

function echo(_error, message) {
  const { id, data } = JSON.parse(message.string());
  message.respond(Buffer.from(JSON.stringify({ type: 'response', id, name: 'success', data: data[0] })));
}

for (let worker = 0; worker < workers; worker++) {
  const functions = Array.from({ length: 10 }, (_, index) => ({ id: `fn-${10 * worker + index}` }));
  const data = { id: `w${worker}`, concurrency: 1024, functions };
  const announcement = JSON.stringify({ type: 'event', id: null, name: 'worker.announce', data });
  const announce = () => nats.publish('invoq.default.workers', announcement);
  nats.subscribe(`invoq.default.worker.${data.id}`, { callback: echo });
  announce();
  setTimeout(() => setInterval(announce, 5000), (5000 * worker) / workers);
}
await nats.flush();
console.log('ready');
