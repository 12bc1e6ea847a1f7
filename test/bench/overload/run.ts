// `npm run bench:overload`. It rewrites docs/overload.svg. Run it on a machine that is otherwise idle.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cleanupScope, deployNode, freePort, ROOT, start, startBroker } from '../../support/index.ts';
import { httpLoad } from '../load.ts';
import { fixed, printTable, startPeer, whole } from '../measure.ts';
import { invokeWork } from '../systems.ts';
import { medianRefusalMs, openLoop, percentInTime, type Stream, type Tally, totalInTime } from './open-loop.ts';
import { plot } from './plot.ts';

const SLOTS = 8;
const WORK_MS = 20;
const LOADS = [0.5, 1, 2, 5, 10];
const MEASURE_MS = 1000 * Number(process.env.BENCH_SECONDS ?? 8);
/** One bound chosen so that a full queue still meets the deadline, and one that was not tuned. */
const FIFO_BOUNDS = [56, 256];

const cleanUp = cleanupScope();
const { url: nats } = await startBroker();

async function startArea(area: string, flags = {}) {
  const [engine] = await Promise.all([
    start('up', { nats, area, ...flags }),
    startPeer('worker.js', { nats, area, id: 'w', concurrency: SLOTS, workMs: WORK_MS }),
  ]);
  return { engine, port: Number(engine.flags['api-port']) };
}

const percent = (value: number) => `${fixed(value, 1)}%`;
const refusal = (tallies: Tally[]) =>
  Number.isNaN(medianRefusalMs(tallies)) ? 'none' : `${fixed(medianRefusalMs(tallies), 1)} ms`;

async function againstFifo() {
  const { engine, port } = await startArea('alone');
  const ports = { Invoq: port };
  for (const bound of FIFO_BOUNDS) {
    const fifoPort = await freePort();
    await startPeer('fifo.js', { nats, port: fifoPort, subject: 'invoq.alone.worker.w', slots: SLOTS, bound });
    ports[`FIFO of ${bound}`] = fifoPort;
  }
  const saturate = () => httpLoad(invokeWork(engine, ['echo']), 8 * SLOTS, { ms: 4000 });
  const capacity = Math.max((await saturate()).rate, (await saturate()).rate);
  const streamsAt = (load: number): Stream[] => [
    { name: 'echo', qos: 1, perSecond: 0.3 * capacity, ms: WORK_MS },
    { name: 'echo', qos: 0, perSecond: (load - 0.3) * capacity, ms: WORK_MS },
  ];

  const results: Record<string, Tally[][]> = Object.fromEntries(Object.keys(ports).map((name) => [name, []]));
  const rows = [['Load', 'Queue', 'In time, of capacity', 'Class 1 in time', 'Median time to a 429']];
  for (const load of LOADS) {
    for (const [name, target] of Object.entries(ports)) {
      const tallies = await openLoop(target, streamsAt(load), MEASURE_MS);
      results[name].push(tallies);
      rows.push([
        `${load}×`,
        name,
        percent((100 * totalInTime(tallies)) / capacity),
        percent(percentInTime(tallies[0])),
        refusal(tallies),
      ]);
    }
  }
  printTable(`A ${WORK_MS} ms function with ${SLOTS} slots; measured capacity ${whole(capacity)} calls/s`, rows);

  const panel = (title: string, figure: (tallies: Tally[]) => number) => ({
    title,
    series: Object.fromEntries(Object.entries(results).map(([name, byLoad]) => [name, byLoad.map(figure)])),
  });
  const panels = [
    panel('Calls finished in time, as a share of capacity', (tallies) => (100 * totalInTime(tallies)) / capacity),
    panel('Class 1 calls finished in time', ([first]) => percentInTime(first)),
  ];
  writeFileSync(join(ROOT, 'docs/overload.svg'), plot(LOADS, panels));
  return { port, streams: streamsAt(10), alone: totalInTime(results.Invoq.at(-1)) };
}

async function withSecondArea(streams: Stream[], alone: number) {
  const [{ port }] = await Promise.all([startArea('edge', { 'offload-to': 'peer' }), startArea('peer')]);
  const tallies = await openLoop(port, streams, MEASURE_MS);
  printTable('At 10× with a second, equal area to offload to', [
    ['In time a second', 'Against one area', 'Class 1 in time', 'Median time to a 429'],
    [
      whole(totalInTime(tallies)),
      `${fixed(totalInTime(tallies) / alone)}×`,
      percent(percentInTime(tallies[0])),
      refusal(tallies),
    ],
  ]);
}

async function report(title: string, port: number, streams: Stream[]) {
  const tallies = await openLoop(port, streams, MEASURE_MS);
  printTable(title, [
    ['Function', 'Class', 'Takes', 'Offered a second', 'In time a second', 'In time'],
    ...streams.map(({ name, qos, ms }, at) => [
      name,
      String(qos),
      `${ms} ms`,
      whole(tallies[at].offered),
      whole(tallies[at].inTime),
      percent(percentInTime(tallies[at])),
    ]),
  ]);
}

/** One call in ten is slow. It can never meet the deadline, but the scheduler cannot tell it from a quick one. */
async function mixedServiceTimes(port: number) {
  const capacity = (1000 * SLOTS) / (0.9 * 5 + 0.1 * 200);
  const streams = [1, 0].flatMap((qos) => {
    const perSecond = capacity * (qos === 1 ? 0.3 : 9.7);
    return [
      { name: 'echo', qos, perSecond: 0.9 * perSecond, ms: 5 },
      { name: 'echo', qos, perSecond: 0.1 * perSecond, ms: 200 },
    ];
  });
  await report(`Mixed service times at 10× a capacity of ${whole(capacity)} calls/s`, port, streams);
}

async function competingForMemory() {
  const engine = await start('up', { nats, area: 'memory', 'memory-mb': 128 * SLOTS });
  const source = 'exports.handler = (input) => new Promise((resolve) => setTimeout(resolve, input.ms, input))';
  for (const name of ['urgent', 'bulk']) await deployNode(engine, name, source);
  const port = Number(engine.flags['api-port']);
  const capacity = (1000 * SLOTS) / WORK_MS;
  const bulk = { name: 'bulk', qos: 0, perSecond: 9.7 * capacity, ms: WORK_MS };
  await openLoop(port, [bulk], 1000);
  await report(`Two uploaded functions and memory for ${SLOTS} instances, all held by bulk at first`, port, [
    { name: 'urgent', qos: 1, perSecond: 0.3 * capacity, ms: WORK_MS },
    bulk,
  ]);
}

try {
  const { port, streams, alone } = await againstFifo();
  await withSecondArea(streams, alone);
  await mixedServiceTimes(port);
  await competingForMemory();
} finally {
  await cleanUp();
}
process.exit(0);
