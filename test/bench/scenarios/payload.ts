import { freePort, startBroker } from '../../support/index.ts';
import { post } from '../http-client.ts';
import { httpLoad } from '../load.ts';
import { alternate, fixed, printTable, ROUND, startPeer, whole } from '../measure.ts';
import { invokeWork, MARK, startSeparately } from '../systems.ts';

const MIB = 1024 * 1024;
const CONNECTIONS = 8;

const record = (id: number) => ({ id, name: `item ${id}`, price: id / 8, tags: ['new', 'sale'] });
const INPUTS = {
  'One string': JSON.stringify({ mark: MARK, text: 'x'.repeat(MIB) }),
  'A list of small records': JSON.stringify({
    mark: MARK,
    items: Array.from({ length: 15_200 }, (_, id) => record(id)),
  }),
};

export async function payload(): Promise<void> {
  const { url: nats } = await startBroker();
  const port = await freePort();
  const [{ gateway }] = await Promise.all([
    startSeparately(nats),
    startPeer('worker.js', { nats }),
    ...['worker', 'relay', 'gateway'].map((role) => startPeer('bare-path.js', { nats, role, port })),
  ]);
  const rows = [['Payload', 'Invoq calls/s', 'Bare path calls/s', 'Ratio']];
  for (const [name, input] of Object.entries(INPUTS)) {
    const { bare, invoq } = await alternate({
      bare: () =>
        httpLoad(
          { port, requests: [post('/', input)], expected: MARK, shortestBody: input.length },
          CONNECTIONS,
          ROUND,
        ),
      invoq: () => httpLoad(invokeWork(gateway, ['echo'], input), CONNECTIONS, ROUND),
    });
    rows.push([name, whole(invoq.rate), whole(bare.rate), fixed(invoq.rate / bare.rate)]);
  }
  printTable(`1 MiB each way, separate services, ${CONNECTIONS} connections`, rows);
}
