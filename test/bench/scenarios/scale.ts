import { setTimeout as delay } from 'node:timers/promises';
import { prepare, request, startBroker, until } from '../../support/index.ts';
import { post } from '../http-client.ts';
import { httpLoad, percentile } from '../load.ts';
import { alternate, cpuMs, fixed, printTable, ROUND, ROUNDS, startPeer, whole } from '../measure.ts';
import { INPUT, invokeWork, MARK, startSeparately } from '../systems.ts';

const FUNCTIONS = 10_000;
const IDLE_MS = 10_000;

/** A system with this many functions, a tenth as many workers, and a lasting HTTP route to each function. */
async function populate(functions: number) {
  const { url: nats } = await startBroker();
  const services = await startSeparately(nats);
  await startPeer('fleet.js', { nats, workers: Math.ceil(functions / 10) });
  const names = Array.from({ length: functions }, (_, index) => `fn-${index}`);
  await until('every function', async () => (await request(services.gateway, '/functions')).json.length >= functions);
  const unbound = [...names];
  const bind = async () => {
    for (let name = unbound.pop(); name; name = unbound.pop()) {
      const trigger = {
        Type: 'http',
        Function: name,
        Config: { api_path: `/routes/${name}/:id`, http_method: 'POST' },
      };
      const { status, text } = await request(services.gateway, '/triggers', trigger);
      if (status !== 200) throw new Error(text);
    }
  };
  await Promise.all(Array.from({ length: 32 }, bind));
  // The echo of a request's envelope is a response whose body is the request's.
  const routes = {
    port: Number(services.gateway.flags['http-port']),
    requests: names.map((name) => post(`/routes/${name}/7`, INPUT)),
    expected: MARK,
  };
  return { nats, services, names, routes };
}

export async function scale(): Promise<void> {
  const [small, large] = [await populate(1), await populate(FUNCTIONS)];
  const load = (work) => () => httpLoad(work, 64, ROUND);
  const rates = await alternate({
    invokeSmall: load(invokeWork(small.services.gateway, small.names)),
    invokeOne: load(invokeWork(large.services.gateway, small.names)),
    invokeAll: load(invokeWork(large.services.gateway, large.names)),
    routeSmall: load(small.routes),
    routeOne: load({ ...large.routes, requests: small.routes.requests }),
    routeAll: load(large.routes),
  });
  const row = (name: string, [alone, ...others]: { rate: number }[]) => [
    name,
    whole(alone.rate),
    ...others.map(({ rate }) => `${whole(rate)} (${fixed(rate / alone.rate)})`),
  ];
  printTable('Calls/s with 10,000 functions, 10,000 HTTP routes and 1,000 workers', [
    ['Door', 'A system of one', 'Calling one of them', 'Calling all in turn'],
    row('`/invoke`', [rates.invokeSmall, rates.invokeOne, rates.invokeAll]),
    row('HTTP trigger', [rates.routeSmall, rates.routeOne, rates.routeAll]),
  ]);

  const readyMs: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    const gateway = await prepare('gateway', { nats: large.nats });
    const startedAt = performance.now();
    await gateway.spawn().ready();
    const answer = await fetch(`${gateway.http}/routes/fn-${FUNCTIONS - 1}/7`, { method: 'POST', body: '{}' });
    if (!answer.ok) throw new Error(`A gateway that was ready answered ${answer.status}`);
    readyMs.push(performance.now() - startedAt);
    await gateway.child.stop();
  }

  printTable('A new gateway in that system', [
    ['Figure', 'Value'],
    ['From its start to its first answer on a route', `${fixed(percentile(readyMs, 0.5) / 1000)} s`],
  ]);

  const cpuTimes = () =>
    [small, large].map(({ services }) => Object.values(services).map(({ child }) => cpuMs(child.pid)));
  await delay(IDLE_MS / 2);
  const before = cpuTimes();
  await delay(IDLE_MS);
  const shares = cpuTimes().map((times, system) =>
    times.map((ms, at) => `${fixed((100 * (ms - before[system][at])) / IDLE_MS, 1)}%`),
  );
  printTable('Share of a core while idle', [
    ['Workers announcing', 'Gateway', 'Scheduler', 'Worker-adapter'],
    ['1', ...shares[0]],
    ['1,000', ...shares[1]],
  ]);
}
