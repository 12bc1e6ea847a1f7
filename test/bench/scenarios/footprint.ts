import { setTimeout as delay } from 'node:timers/promises';
import { Child, cli, prepare } from '../../support/index.ts';
import { httpLoad } from '../load.ts';
import { alternate, fixed, printTable, residentMb, startPeer, whole } from '../measure.ts';
import { invokeWork } from '../systems.ts';

const STEP = 250_000;

async function timed(action: () => Promise<unknown>) {
  const startedAt = performance.now();
  await action();
  return { ms: performance.now() - startedAt };
}

export async function footprint(): Promise<void> {
  const { up } = await alternate({
    async up() {
      const engine = await prepare('up');
      return timed(() => engine.spawn().ready()).finally(() => engine.child.stop());
    },
  });

  const engine = await (await prepare('up')).spawn().ready();
  await delay(3000);
  const idleMb = residentMb(engine.child.pid);
  await startPeer('worker.js', { nats: engine.nats });
  const { invoke, node } = await alternate({
    node: () => timed(() => new Child(process.execPath, ['-e', '']).exited),
    invoke: () => timed(() => cli(['invoke', 'echo', '--url', engine.api])),
  });

  const afterCalls: string[][] = [];
  for (let calls = STEP; calls <= 5 * STEP; calls += STEP) {
    await httpLoad(invokeWork(engine, ['echo']), 64, { calls: STEP, ms: 120_000 });
    afterCalls.push([`Resident memory after ${whole(calls)} calls`, `${whole(residentMb(engine.child.pid))} MB`]);
  }
  printTable('`invoq up`, without its broker', [
    ['Figure', 'Value'],
    ['Ready after', `${fixed(up.ms / 1000)} s`],
    ['Resident memory when idle', `${whole(idleMb)} MB`],
    ...afterCalls,
    ['`invoq invoke`, start to exit', `${whole(invoke.ms)} ms (bare Node: ${whole(node.ms)} ms)`],
  ]);
}
