// The baseline under overload: a bounded first-in, first-out queue in front of the same worker.
import { createServer } from 'node:http';
import { connect } from 'nats';

const { nats: servers, port, subject, slots, bound } = JSON.parse(process.argv[2]);
const nats = await connect({ servers, noAsyncTraces: true });
const queue = [];
let running = 0;

async function serve(call) {
  running++;
  for (; call; call = queue.shift()) {
    const invoke = JSON.stringify({ type: 'invoke', id: 1, name: 'echo', data: [call.input] });
    call.response.end((await nats.request(subject, invoke, { timeout: 30_000 })).data);
  }
  running--;
}

createServer((request, response) => {
  let body = '';
  request.on('data', (chunk) => {
    body += chunk;
  });
  request.on('end', () => {
    const call = { input: JSON.parse(body).Params, response };
    if (running < slots) void serve(call);
    else if (queue.length < bound) queue.push(call);
    else response.writeHead(429, { 'content-length': 0 }).end();
  });
})
  .setTimeout(0)
  .listen(port, '127.0.0.1', function () {
    this.keepAliveTimeout = 0;
    console.log('ready');
  });
