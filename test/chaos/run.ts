// Jobs and synchronous calls on three brokers and two of each service, while processes are killed and paused.
// `npm run test:chaos -- --seed 7 --jobs 2000`
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import {
  cleanupScope,
  deployNode,
  invoke,
  natsClient,
  request,
  start,
  startBrokerCluster,
  tempDir,
  until,
} from '../support/index.ts';
import { seededRandom } from '../support/random.ts';

const { values } = parseArgs({
  options: { seed: { type: 'string', default: '1' }, jobs: { type: 'string', default: '10000' } },
});
const JOBS = Number(values.jobs);
const JOBS_PER_SECOND = 60;
const ANSWER_LIMIT_MS = 60_000;
const random = seededRandom(Number(values.seed));
const cleanUp = cleanupScope();

const inParallel = (count: number, task: (index: number) => Promise<void>) =>
  Promise.all(Array.from({ length: count }, (_, index) => task(index)));

async function startSystem() {
  const brokers = await startBrokerCluster({ jetstream: 'sync_interval: always' });
  const flags = { nats: brokers.map(({ url }) => url).join(), replicas: 3 };
  const pair = (role, more = {}) => Promise.all([0, 1].map(() => start(role, { ...flags, ...more })));
  // Without a sandbox, so that the function can keep its own record in a folder that outlives every process.
  const [gateways, schedulers, adapters] = await Promise.all([
    pair('gateway'),
    pair('scheduler'),
    pair('worker-adapter', { isolation: 'none' }),
  ]);
  const ledger = tempDir();
  const source = `
    const { appendFileSync } = require('node:fs');
    exports.handler = async ({ id }) => {
      appendFileSync(${JSON.stringify(`${ledger}/`)} + process.pid, id + '\\n');
      await new Promise((resolve) => setTimeout(resolve, 20));
      return id + ' ' + Math.random();
    };`;
  for (const name of ['job', 'call']) {
    await until(
      'an upload',
      () => deployNode(gateways[0], name, source, { MaxConcurrency: 16, MaxInstances: 4 }).then(() => true),
      60_000,
    );
  }
  const victims = [
    ...brokers.map((broker) => ({ kind: 'broker', owner: broker, revive: () => broker.start() })),
    ...Object.entries({ gateway: gateways, scheduler: schedulers, adapter: adapters }).flatMap(([kind, engines]) =>
      engines.map((engine) => ({ kind, owner: engine, revive: () => engine.spawn().ready() })),
    ),
  ];
  return { gateways, victims, ledger, nats: flags.nats };
}

async function run(): Promise<boolean> {
  const { gateways, victims, ledger, nats } = await startSystem();
  const accepted = new Map<string, string>();
  const calls: { id: string; answeredAt: number; ok: boolean }[] = [];
  const faults: { what: string; at: number; endedAt: number }[] = [];
  let unanswered = 0;
  let isLoading = true;
  let turn = 0;

  /** Undefined when the connection failed, which is an answer too. */
  async function post(name, id, fields, headers = {}) {
    const init = { headers, signal: AbortSignal.timeout(ANSWER_LIMIT_MS) };
    return invoke(gateways[turn++ % 2], name, { id }, fields, init).catch((error) => {
      if (error.name === 'TimeoutError') unanswered++;
    });
  }

  let nextJob = 0;
  const startedAt = performance.now();
  const submitting = inParallel(16, async () => {
    for (let n = nextJob++; n < JOBS; n = nextJob++) {
      await delay(Math.max(0, startedAt + (1000 * n) / JOBS_PER_SECOND - performance.now()));
      const id = `job-${n}`;
      const submit = async () => (await post('job', id, { Async: true }, { 'Idempotency-Key': id }))?.json?.ReqId;
      accepted.set(id, await until(`${id} to be accepted`, submit, 180_000));
    }
  }).finally(() => {
    isLoading = false;
  });

  const calling = inParallel(4, async (client) => {
    for (let n = 0; isLoading; n++) {
      const id = `call-${client}-${n}`;
      const reply = await post('call', id, { QoSClass: 1 });
      calls.push({ id, answeredAt: performance.now(), ok: reply?.result?.startsWith(`${id} `) ?? false });
      await delay(20);
    }
  });

  const breaking = (async () => {
    await delay(2000);
    while (isLoading) {
      const { kind, owner, revive } = victims[Math.floor(random() * victims.length)];
      const signal = random() < 0.5 ? 'SIGKILL' : 'SIGSTOP';
      const fault = { what: `${signal} ${kind}`, at: performance.now(), endedAt: 0 };
      owner.child.signal(signal);
      await delay(1000 + random() * 6000);
      if (signal === 'SIGSTOP') owner.child.signal('SIGCONT');
      else await revive();
      // Longer than a takeover, so that each error belongs to one fault.
      await delay(5000);
      faults.push({ ...fault, endedAt: performance.now() });
    }
  })();
  await Promise.all([submitting, calling, breaking]);

  // Every job must have one result, the same from both gateways.
  const pending = [...accepted];
  let lost = 0;
  let failed = 0;
  let differing = 0;
  const endsAt = performance.now() + 240_000;
  await inParallel(8, async () => {
    for (let entry = pending.pop(); entry; entry = pending.pop()) {
      const [id, reqId] = entry;
      const poll = (gateway) =>
        until(
          'a result',
          async () => (await request(gateway, `/poll/${reqId}?wait=2`)).json,
          Math.max(3000, endsAt - performance.now()),
        ).catch(() => {});
      const [one, other] = [await poll(gateways[0]), await poll(gateways[1])];
      if (!one || !other) lost++;
      else if (!one.Result.startsWith(`"${id} `)) failed++;
      else if (one.Result !== other.Result) differing++;
    }
  });
  const manager = await (await natsClient(nats)).jetstreamManager();
  const isQueueEmpty = await until(
    'an empty queue',
    async () => (await manager.streams.info('invoq-jobs-default')).state.messages === 0,
  ).catch(() => false);

  const runs = new Map<string, number>();
  for (const file of readdirSync(ledger)) {
    for (const id of readFileSync(join(ledger, file), 'utf8').split('\n').filter(Boolean))
      runs.set(id, (runs.get(id) ?? 0) + 1);
  }
  const count = (ids, test) => ids.filter((id) => test(runs.get(id) ?? 0)).length;
  const jobIds = [...accepted.keys()];

  const checks = {
    'jobs lost': lost,
    'jobs that never ran': count(jobIds, (times) => times === 0),
    'jobs that ended in an error': failed,
    'jobs with two results': differing,
    'job queues not emptied': isQueueEmpty ? 0 : 1,
    'synchronous calls that ran twice': count(
      calls.map(({ id }) => id),
      (times) => times > 1,
    ),
    'synchronous calls that succeeded without running': count(
      calls.filter(({ ok }) => ok).map(({ id }) => id),
      (times) => times === 0,
    ),
    'requests never answered': unanswered,
  };
  console.log(
    `Seed ${values.seed}: ${accepted.size} jobs, ${calls.length} synchronous calls, ${faults.length} faults\n`,
  );
  for (const [what, found] of Object.entries(checks)) console.log(`${what.padEnd(52)}${found}`);
  console.log(`${'jobs repeated (allowed: at least once)'.padEnd(52)}${count(jobIds, (times) => times > 1)}`);
  console.log(`${'synchronous calls that got an error (allowed)'.padEnd(52)}${calls.filter(({ ok }) => !ok).length}`);

  console.log('\nRecovery: from a fault to the last error it caused. Clients do not route around a failed gateway.');
  const recoveries = new Map<string, number[]>();
  for (const { what, at, endedAt } of faults) {
    const errors = calls.filter(({ ok, answeredAt }) => !ok && answeredAt >= at && answeredAt < endedAt);
    recoveries.set(what, [
      ...(recoveries.get(what) ?? []),
      Math.max(at, ...errors.map(({ answeredAt }) => answeredAt)) - at,
    ]);
  }
  for (const [what, times] of [...recoveries].sort()) {
    console.log(
      `${what.padEnd(20)}${String(times.length).padStart(3)} times, at worst ${(Math.max(...times) / 1000).toFixed(1)} s`,
    );
  }

  const broken = Object.values(checks).filter((found) => found > 0).length;
  console.log(`\nchaos: ${Object.keys(checks).length - broken} passed, ${broken} failed`);
  return broken === 0;
}

const passed = await run().finally(cleanUp);
process.exit(passed ? 0 : 1);
