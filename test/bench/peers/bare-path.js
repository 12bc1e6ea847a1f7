// The floor: HTTP, NATS, a relay and a worker, with no logic. Only the worker looks at the bytes.
import { createServer } from 'node:http';
import { connect } from 'nats';

const { nats: servers, role, port } = JSON.parse(process.argv[2]);
const nats = await connect({ servers });

/** Sends a request, with one reply subscription for the whole process. */
function requester(inbox) {
  const pending = new Map();
  let count = 0;
  nats.subscribe(`${inbox}.*`, {
    callback(_error, { subject, data }) {
      pending.get(subject)(data);
      pending.delete(subject);
    },
  });
  return (subject, data, onReply) => {
    const reply = `${inbox}.${count++}`;
    pending.set(reply, onReply);
    nats.publish(subject, data, { reply });
  };
}

if (role === 'worker') {
  nats.subscribe('bare.worker', {
    callback: (_error, message) => message.respond(Buffer.from(JSON.stringify(message.json()))),
  });
} else if (role === 'relay') {
  const request = requester('bare.relayed');
  nats.subscribe('bare.relay', {
    callback: (_error, message) => request('bare.worker', message.data, (data) => message.respond(data)),
  });
} else {
  const request = requester('bare.answered');
  const server = createServer((incoming, response) => {
    const chunks = [];
    incoming.on('data', (chunk) => chunks.push(chunk));
    incoming.on('end', () => request('bare.relay', Buffer.concat(chunks), (data) => response.end(data)));
  });
  await new Promise((resolve) => server.listen(port, '127.0.0.1', resolve));
}
await nats.flush();
console.log('ready');
