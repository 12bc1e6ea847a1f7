import type { Bus } from '@invoq/bus';
import { type NativeWorker, procedure, toJson } from '@invoq/protocol';
import type { Directory } from './directory.ts';

// Native workers hear no roll call, so a newcomer copies them from a member, a page at a time.

type Page = [worker: NativeWorker, leaseLeftMs: number][];

const nativeWorkers = procedure<{ after: string }, Page>('directory.native');
const PAGE_BYTES = 256 * 1024;

export function provideNativeWorkers(bus: Bus, directory: Directory): void {
  bus.provide(nativeWorkers, ({ after }) => {
    const rest = [...directory.workers.values()]
      .filter((worker): worker is NativeWorker => worker.kind === 'native' && worker.id > after)
      .sort((a, b) => (a.id < b.id ? -1 : 1));
    const page: Page = [];
    let bytes = 0;
    for (const worker of rest) {
      bytes += toJson(worker).length;
      if (bytes > PAGE_BYTES && page.length > 0) break;
      page.push([worker, directory.leaseLeftMs(worker.id)]);
    }
    return page;
  });
}

/** Never rejects: a worker that is missed announces itself soon. */
export async function copyNativeWorkers(bus: Bus, directory: Directory): Promise<void> {
  const source = [...directory.members.values()].find(({ roles }) => roles.length > 0);
  if (!source) return;
  for (let after: string | undefined = ''; after !== undefined; ) {
    const page: Page = await bus.ask({ member: source.id }, nativeWorkers, { after }).catch(() => []);
    for (const [worker, leaseLeftMs] of page) {
      if (!directory.workers.has(worker.id)) directory.setWorker(worker, leaseLeftMs);
    }
    after = page.at(-1)?.[0].id;
  }
}
