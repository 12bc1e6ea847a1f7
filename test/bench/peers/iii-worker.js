// An echo worker on raw iii frames.
import { WebSocket } from 'ws';

const socket = new WebSocket(JSON.parse(process.argv[2]).url);
socket.on('open', () => {
  socket.send('{"type":"registerfunction","id":"echo"}');
  socket.send('{"type":"ping"}');
});
socket.on('message', (frame) => {
  const { type, invocation_id, function_id, data } = JSON.parse(frame);
  if (type === 'pong') console.log('ready');
  if (type === 'invokefunction')
    socket.send(JSON.stringify({ type: 'invocationresult', invocation_id, function_id, result: data }));
});
