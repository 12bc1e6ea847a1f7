import { randomUUID } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import {
  busInvoke,
  deployNode,
  deployPython,
  type Engine,
  folderWith,
  invoke,
  metric,
  natsClient,
  onCleanup,
  prepare,
  request,
  start,
  startBroker,
} from '../support/index.ts';
import { holdingUrl, processesWith } from '../support/instances.ts';

const PATIENT = { QoSClass: 2 };
/** Answers with an id of its own instance, after waiting at the URL if it is given one. */
const WAITER = `const id = require('crypto').randomUUID();
  exports.handler = async ({ url }) => { if (url) await fetch(url); return id; }`;

describe('an adapter with room for two', () => {
  let engine: Engine;
  beforeAll(async () => {
    engine = await start('up', { 'memory-mb': 256, 'start-timeout-ms': 3000, 'container-engine': 'none' });
  });

  const freeMemory = async () => (await request(engine, '/status')).json.AvailableMemMB;
  const instancesOf = (name: string) => metric(engine, 'invoq_instances', { function: name });
  const coldStartsOf = (name: string) => metric(engine, 'invoq_cold_starts_total', { function: name });

  async function deployed(source = WAITER, fields?: object): Promise<string> {
    const name = `fn-${randomUUID()}`;
    await deployNode(engine, name, source, fields);
    onCleanup(() => request(engine, '/delete', { Name: name }));
    return name;
  }

  it('serves 200 cold calls from two instances, and frees their room when the function goes', async () => {
    const name = await deployed();
    const replies = await Promise.all(Array.from({ length: 200 }, () => invoke(engine, name, {}, PATIENT)));
    expect(replies.filter(({ status }) => status !== 200)).toEqual([]);
    expect(new Set(replies.map(({ result }) => result)).size).toBeLessThanOrEqual(2);
    expect(await freeMemory()).toBe(256 - 128 * (await instancesOf(name)));
    expect(await metric(engine, 'invoq_instance_calls_total', { function: name, outcome: 'success' })).toBe(200);
    await request(engine, '/delete', { Name: name });
    await expect.poll(freeMemory).toBe(256);
  });

  it('reports a first call as cold, however quickly its instance starts', async () => {
    for (let round = 0; round < 5; round++) {
      const { json } = await invoke(engine, await deployed(), {}, PATIENT);
      expect([json.IsWarmStart, json.InitTime > 0]).toEqual([false, true]);
    }
  });

  it('evicts an idle instance, and never one that is running', async () => {
    const [running, idle, newcomer] = [await deployed(), await deployed(), await deployed()];
    const { url, waiting, release } = await holdingUrl();
    const call = invoke(engine, running, { url }, PATIENT);
    await expect.poll(waiting).toBe(1);
    await invoke(engine, idle, {}, PATIENT);

    expect((await invoke(engine, newcomer, {}, PATIENT)).status).toBe(200);
    expect([await instancesOf(running), await instancesOf(idle)]).toEqual([1, 0]);
    release();
    expect((await call).status).toBe(200);
  });

  it('takes room from a busy function for a more urgent one, without breaking its calls', async () => {
    const [ordinary, urgent] = [await deployed(), await deployed()];
    const { url, waiting, release } = await holdingUrl();
    const calls = [1, 2].map(() => invoke(engine, ordinary, { url }, { QoSMaxRespT: 60 }));
    await expect.poll(waiting).toBe(2);

    calls.push(invoke(engine, urgent, {}, { QoSClass: 1 }));
    await expect.poll(() => metric(engine, 'invoq_instances', { function: ordinary, phase: 'draining' })).toBe(1);
    release();
    expect((await Promise.all(calls)).map(({ status }) => status)).toEqual([200, 200, 200]);
    expect([await instancesOf(ordinary), await instancesOf(urgent)]).toEqual([1, 1]);
  });

  it('keeps MinInstances through evictions, and gives their room to the next version', async () => {
    const kept = await deployed(WAITER, { MinInstances: 1 });
    await expect.poll(() => instancesOf(kept)).toBe(1);
    for (const other of [await deployed(), await deployed()]) await invoke(engine, other, {}, PATIENT);
    expect([await instancesOf(kept), await coldStartsOf(kept)]).toEqual([1, 1]);

    await deployNode(engine, kept, 'exports.handler = () => "new"', { MinInstances: 1, MemoryMB: 256 });
    expect((await invoke(engine, kept, {}, PATIENT)).result).toBe('new');
  });

  it('prewarms as many as fit, and says why a function does not load', async () => {
    await expect.poll(freeMemory).toBe(256);
    const broken = await request(engine, '/prewarm', {
      Function: await deployed('throw Error("no config")'),
      Instances: 1,
    });
    expect(broken).toMatchObject({ status: 503, text: expect.stringContaining('no config') });
    const name = await deployed();
    expect((await request(engine, '/prewarm', { Function: name, Instances: 5 })).json).toEqual({ Prewarmed: 2 });
    expect((await invoke(engine, name)).json.IsWarmStart).toBe(true);
  });

  it('backs off from a version that keeps crashing, but not from its successor', async () => {
    const name = await deployed('throw Error("no config")');
    let calls = 0;
    while (calls - (await coldStartsOf(name)) < 5) {
      expect((await invoke(engine, name, {}, PATIENT)).text).toContain('no config');
      expect(++calls).toBeLessThan(30);
    }
    await deployNode(engine, name, WAITER);
    expect((await invoke(engine, name, {}, PATIENT)).status).toBe(200);
  });

  it('gives up on a handler that never loads', async () => {
    const name = await deployed('for (;;);');
    expect((await invoke(engine, name, {}, PATIENT)).text).toContain('did not load within 3000 ms (start-timeout-ms)');
    expect(await instancesOf(name)).toBe(0);
  });

  it('survives a function that writes to its channel', async () => {
    const writing = (line: string) =>
      deployed(`exports.handler = () => new Promise(() => require('fs').writeSync(3, '${line}\\n'))`);
    expect((await invoke(engine, await writing('junk'), {}, PATIENT)).text).toContain('file descriptor 3');
    expect((await invoke(engine, await writing('result 1 0 1,"x":2'), {}, PATIENT)).text).toContain('is not JSON');
  });

  it('publishes what a function prints, and drops a flood', async () => {
    const name = await deployed(
      `exports.handler = ({ size }, { requestId }) => (console.error('x'.repeat(size)), requestId)`,
    );
    const nats = await natsClient(engine.nats);
    const chunks: { text: string }[] = [];
    nats.subscribe(`invoq._output.${name}`, {
      callback: (_, message) => void chunks.push(JSON.parse(message.string()).data),
    });
    await nats.flush();

    const { result: requestId } = await invoke(engine, name, { size: 2 }, PATIENT);
    await expect.poll(() => chunks).toMatchObject([{ functionId: name, requestId, stream: 'stderr', text: 'xx\n' }]);
    await invoke(engine, name, { size: 10_000_000 }, PATIENT);
    await expect.poll(() => chunks.some(({ text }) => text.includes('dropped: printed too fast'))).toBe(true);
    expect(chunks.map(({ text }) => text).join('').length).toBeLessThan(5_000_000);
  });
});

describe('without a sandbox', () => {
  const bare = { isolation: 'none', cgroups: 'off' };

  it("shows a function neither the adapter's variables, nor its paths, nor the project around it", async () => {
    const project = folderWith({ 'package.json': '{"type":"module"}' });
    const engine = await start('up', { ...bare, 'data-dir': join(project, '.invoq') }, { PLANTED: 'secret' });
    await deployNode(engine, 'env', 'exports.handler = () => Object.keys(process.env)', { Env: { OWN: '1' } });
    const { result } = await invoke(engine, 'env', {}, PATIENT);
    expect(result).toContain('OWN');
    expect(result).not.toContain('PLANTED');

    await deployNode(engine, 'broken', 'require("./absent")');
    const { text } = await busInvoke(await natsClient(engine.nats), 'broken');
    expect(text).toContain('/function/index.js');
    expect(text).not.toContain(project);
  });

  it('finishes running calls on SIGTERM, and leaves no file', async () => {
    const engine = await start('up', bare);
    await deployNode(engine, 'slow', WAITER);
    const { url, waiting, release } = await holdingUrl();
    const call = invoke(engine, 'slow', { url }, PATIENT);
    await expect.poll(waiting).toBe(1);
    const exit = engine.child.stop();
    await engine.child.printed('Stopping');
    release();
    expect([(await call).status, await exit]).toEqual([200, 0]);
    expect(readdirSync(join(`${engine.flags['data-dir']}`, 'instances'))).toEqual([]);
  });

  it("leaves no spinning function when killed, and clears up without touching a neighbour's files", async () => {
    const shared = { ...bare, nats: (await startBroker()).url };
    const engine = await start('up', shared);
    const marker = randomUUID();
    const source = `import os, sys\ndef handler(*_): os.execv(sys.executable, [sys.executable, "-c", "while True: '${marker}'"])`;
    await deployPython(engine, 'spin', source);
    invoke(engine, 'spin', {}, PATIENT).catch(() => {});
    await expect.poll(() => processesWith(marker)).toBe(1);
    const dataDir = `${engine.flags['data-dir']}`;
    const neighbour = await start('worker-adapter', { ...shared, 'data-dir': dataDir });
    const owners = () => readdirSync(join(dataDir, 'instances')).map((name) => name.split('-').at(-1));
    expect(owners().sort()).toEqual([engine.member, neighbour.member].sort());

    await engine.child.stop('SIGKILL');
    await expect.poll(() => processesWith(marker)).toBe(0);
    await engine.spawn().ready();
    await expect.poll(() => owners().sort()).toEqual([engine.member, neighbour.member].sort());
  });

  it('refuses to start with an interpreter that does not work', async () => {
    const { child } = (await prepare('up', { interpreters: join(folderWith({}), 'python3') })).spawn();
    expect(await child.exited).toBe(1);
    expect(child.stderr).toMatch(/--interpreters: .*python3 cannot run functions/);
  });
});
