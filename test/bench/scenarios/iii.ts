import { once } from 'node:events';
import { WebSocket } from 'ws';
import { freePort, start } from '../../support/index.ts';
import { type Caller, closedLoop } from '../load.ts';
import { alternate, fixed, printTable, ROUND, startPeer, whole } from '../measure.ts';
import { INPUT, MARK } from '../systems.ts';

async function callOver(url: string) {
  const socket = new WebSocket(url);
  await once(socket, 'open');
  const pending = new Map<string, (isCorrect: boolean) => void>();
  socket.on('message', (frame) => {
    const { invocation_id: id, result } = JSON.parse(String(frame));
    const done = pending.get(id);
    pending.delete(id);
    done?.(result?.text === MARK);
  });
  let count = 0;
  const call: Caller = (done) => {
    const id = `call-${count++}`;
    pending.set(id, done);
    socket.send(`{"type":"invokefunction","invocation_id":"${id}","function_id":"echo","data":${INPUT}}`);
  };
  return closedLoop(Array(64).fill(call), ROUND).finally(() => socket.close());
}

export async function iii(): Promise<void> {
  const port = await freePort();
  const [engine] = await Promise.all([start('up'), startPeer('ws-relay.js', { port })]);
  const urls = { relay: `ws://127.0.0.1:${port}`, invoq: engine.workers };
  await Promise.all(Object.values(urls).map((url) => startPeer('iii-worker.js', { url })));
  const { relay, invoq } = await alternate({ relay: () => callOver(urls.relay), invoq: () => callOver(urls.invoq) });
  printTable('An iii worker calls another, 64 in flight', [
    ['Path', 'Calls/s', 'Ratio', 'p50 ms', 'p99 ms'],
    ...Object.entries({ 'Bare `ws` relay': relay, '`invoq up`': invoq }).map(([name, { rate, p50, p99 }]) => [
      name,
      whole(rate),
      fixed(rate / relay.rate),
      fixed(p50),
      fixed(p99),
    ]),
  ]);
}
