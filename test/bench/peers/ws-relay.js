// The floor for iii: reads each frame, and passes it to the function's worker or back to the caller.
import { WebSocketServer } from 'ws';

const { port } = JSON.parse(process.argv[2]);
const workers = new Map();
const callers = new Map();

new WebSocketServer({ host: '127.0.0.1', port }, () => console.log('ready')).on('connection', (socket) => {
  socket.on('message', (data) => {
    const { type, id, function_id, invocation_id } = JSON.parse(data);
    if (type === 'registerfunction') workers.set(id, socket);
    else if (type === 'ping') socket.send('{"type":"pong"}');
    else if (type === 'invokefunction') {
      callers.set(invocation_id, socket);
      workers.get(function_id).send(data, { binary: false });
    } else {
      callers.get(invocation_id).send(data, { binary: false });
      callers.delete(invocation_id);
    }
  });
});
