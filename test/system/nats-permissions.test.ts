import { join } from 'node:path';
import { locateNatsServer } from '@invoq/broker';
import { subjects } from '@invoq/protocol';
import { connect } from '@invoq/sdk';
import type { NatsConnection } from 'nats';
import { beforeAll, describe, expect, it } from 'vitest';
import {
  busInvoke,
  Child,
  type Engine,
  freePort,
  invoke,
  nativeWorker,
  natsClient,
  onCleanup,
  ROOT,
  request,
  start,
  tempDir,
} from '../support/index.ts';

const WORKER = { user: 'worker', pass: '12e4' };
const INVOQ = { user: 'invoq', pass: 'p@ss/word' };

let url: string;
let engine: Engine;

beforeAll(async () => {
  const port = await freePort();
  url = `nats://127.0.0.1:${port}`;
  const config = join(ROOT, 'deploy/nats/server.conf');
  const args = ['--config', config, '--addr', '127.0.0.1', '--port', `${port}`, '--store_dir', tempDir()];
  const env = { NATS_INVOQ_PASSWORD: `'${INVOQ.pass}'`, NATS_WORKER_PASSWORD: `'${WORKER.pass}'` };
  await new Child(await locateNatsServer(), args, { env }).printed('Server is ready');
  engine = await start('up', { nats: `nats://${INVOQ.user}:${encodeURIComponent(INVOQ.pass)}@127.0.0.1:${port}` });
});

/** What the broker says to the first thing it refuses. */
async function refusalOf(act: (nats: NatsConnection) => void) {
  const nats = await natsClient(url, WORKER);
  const statuses = nats.status();
  act(nats);
  for await (const { permissionContext } of statuses) if (permissionContext) return permissionContext;
  return undefined;
}

it('lets a worker announce, answer and leave', async () => {
  const worker = await nativeWorker(url, { double: (input) => input.n * 2 }, { id: 'team.a', connection: WORKER });
  await expect.poll(async () => (await invoke(engine, 'double', { n: 21 })).result).toBe(42);
  await worker.leave();
  await expect.poll(async () => (await request(engine, '/workers')).json).toEqual([]);
});

it('is enough for a worker made with the SDK', async () => {
  const errors: Error[] = [];
  const nats = url.replace('//', `//${WORKER.user}:${WORKER.pass}@`);
  const client = await connect({ nats, onError: (error) => errors.push(error) });
  onCleanup(() => client.close());
  await client.serve({ triple: ({ n }: { n: number }) => n * 3 });
  await expect.poll(async () => (await invoke(engine, 'triple', { n: 14 })).result).toBe(42);
  expect(errors).toEqual([]);
});

it.each([
  '>',
  'invoq.>',
  '_INBOX.>',
  '$KV.>',
  '$O.>',
  '$JS.>',
  subjects.invoke('default'),
  subjects.members('default'),
  subjects.jobs('default', '>'),
  subjects.member('>'),
  subjects.hostedWorker('*', '>'),
  subjects.tableWrites('', '*'),
  subjects.tableWrites('worker', 'invoq-functions'),
  subjects.output(),
  subjects.event('worker.hired'),
  subjects.activity,
])('does not let it subscribe to %s', async (subject) => {
  const refusal = await refusalOf((nats) => nats.subscribe(subject, { callback: () => {} }));
  expect(refusal).toMatchObject({ operation: 'subscription', subject });
});

it.each([
  '$JS.API.STREAM.LIST',
  '$JS.API.STREAM.MSG.GET.KV_invoq-functions',
  '$JS.API.CONSUMER.CREATE.KV_invoq-tokens',
  '$KV.invoq-functions.key',
  '_INBOX.scheduler.1',
  subjects.invoke('default'),
  subjects.worker('default', 'another'),
  subjects.members('default'),
  subjects.schedulers('default'),
  subjects.tableWrites('', 'invoq-tokens'),
  subjects.event('workers'),
  subjects.output('workers'),
])('does not let it publish to %s', async (subject) => {
  expect(await refusalOf((nats) => nats.publish(subject))).toMatchObject({ operation: 'publish', subject });
});

it('hides denied subjects from a wildcard that it may use', async () => {
  const [worker, invoq] = [await natsClient(url, WORKER), await natsClient(url, INVOQ)];
  const subscription = worker.subscribe('invoq.*.worker.>', { max: 1 });
  await worker.flush();
  invoq.publish(subjects.event('worker.hired'));
  invoq.publish(subjects.worker('default', 'w1'));
  const seen: string[] = [];
  for await (const { subject } of subscription) seen.push(subject);
  expect(seen).toEqual([subjects.worker('default', 'w1')]);
});

describe('Invoq lends its rights to no reply subject', () => {
  const INVOKE = '{"type":"invoke","id":1,"name":"missing","data":[]}';
  const RESERVED = ['$KV.invoq-functions.key', subjects.event('forged')];

  /** Returns the reply subjects on which an answer came. */
  async function answersTo(sender: NatsConnection, subject: string, replies: string[]): Promise<string[]> {
    const watcher = await natsClient(url, INVOQ);
    const seen: string[] = [];
    for (const reply of replies) watcher.subscribe(reply, { callback: () => void seen.push(reply) });
    await watcher.flush();
    for (const reply of replies) sender.publish(subject, INVOKE, { reply });
    await sender.flush();
    // Invoq answers in order, so this comes after any of those.
    await busInvoke(watcher, 'missing');
    return seen;
  }

  it("of a worker's", async () => {
    const replies = [...RESERVED, '_INBOX.scheduler.1'];
    expect(await answersTo(await natsClient(url, WORKER), subjects.workers('default'), replies)).toEqual([]);
  });

  it("of a caller's that names a store or one of its own subjects", async () => {
    const replies = [...RESERVED, 'ordinary'];
    expect(await answersTo(await natsClient(url, INVOQ), subjects.invoke('default'), replies)).toEqual(['ordinary']);
  });
});
