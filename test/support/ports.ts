import { once } from 'node:events';
import { createServer } from 'node:net';
import { onCleanup } from './cleanup.ts';

const FIRST_PORT = 12_000;
const COUNT = 10_000;

function tryListen(port: number) {
  const server = createServer().unref();
  return once(server.listen(port, '127.0.0.1'), 'listening').then(
    () => server,
    () => undefined,
  );
}

/**
 * A loopback port that stays ours across restarts. It lies below the range the kernel hands out, and
 * holding a twin port keeps other test processes from choosing it.
 */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = FIRST_PORT + Math.floor(Math.random() * COUNT);
    const twin = await tryListen(port + COUNT);
    const probe = twin && (await tryListen(port));
    if (probe) {
      await once(probe.close(), 'close');
      onCleanup(() => twin.close());
      return port;
    }
    twin?.close();
  }
}
