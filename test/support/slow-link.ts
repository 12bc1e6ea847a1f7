import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { onCleanup } from './cleanup.ts';
import { freePort } from './ports.ts';

/** A TCP proxy on loopback that adds half of `rttMs` each way, and can go silent as a broken link does. */
export async function startSlowLink(targetPort: number, rttMs: number) {
  const sockets = new Set<Socket>();
  let isCut = false;
  const forward = (from: Socket, to: Socket) => {
    sockets.add(from.setNoDelay());
    from.on('data', (chunk) => isCut || setTimeout(() => to.write(chunk), rttMs / 2));
    from.on('error', () => {}).on('close', () => setTimeout(() => to.destroy(), rttMs / 2));
  };
  const server = createServer((near) => {
    const far = connect(targetPort, '127.0.0.1');
    forward(near, far);
    forward(far, near);
  });
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const dropAll = () => {
    for (const socket of sockets) socket.destroy();
    sockets.clear();
  };
  onCleanup(() => {
    server.close();
    dropAll();
  });
  return {
    port,
    cut() {
      isCut = true;
    },
    mend() {
      isCut = false;
      dropAll();
    },
  };
}
