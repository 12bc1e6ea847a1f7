import { once } from 'node:events';
import { chmodSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import {
  deployNode,
  folderWith,
  freePort,
  invoke,
  natsClient,
  onCleanup,
  prepare,
  request,
  start,
  startBroker,
  until,
} from '../support/index.ts';
import { descendantsOf, stillRunning } from '../support/processes.ts';
import { startWitness } from '../support/witness.ts';

async function listenOn(port, onSocket) {
  const server = createServer(onSocket);
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onCleanup(() => server.close());
}

/** Starts a command that must fail, and returns the one line it says. */
async function refusal(command, flags) {
  const { child } = (await prepare(command, flags)).spawn();
  expect(await child.exited).toBe(1);
  expect(child.stderr).toMatch(/^invoq: [^\n]+\n$/);
  return child.stderr;
}

describe('invoq up', () => {
  it.each(['SIGINT', 'SIGKILL'])(
    'leaves no process behind after %s, and starts again with its data',
    async (signal) => {
      const engine = await start('up');
      await deployNode(engine, 'kept', 'exports.handler = () => 17');
      await invoke(engine, 'kept');
      const family = descendantsOf(engine.child.pid);
      expect(family.length).toBeGreaterThanOrEqual(3);
      await engine.restart(signal);
      await expect.poll(() => stillRunning(family)).toEqual([]);
      expect((await invoke(engine, 'kept')).result).toBe(17);
    },
  );

  it('logs JSON when piped, and nothing per call', async () => {
    const engine = await start('up');
    await deployNode(engine, 'quiet', 'exports.handler = () => console.log("printed")');
    await invoke(engine, 'quiet');
    const before = engine.logs.length;
    for (let count = 0; count < 20; count++) await invoke(engine, 'quiet');
    await engine.child.stop();
    expect(engine.logs.slice(before).map(({ msg }) => msg)).toEqual(['Stopping']);
    expect(engine.logs[before - 1]).toMatchObject({ api: engine.api, http: engine.http, nats: engine.nats });
  });

  it('finishes a running call before it exits, and is not ready meanwhile', async () => {
    const engine = await start('up', { 'probe-port': await freePort() });
    const witness = await startWitness();
    await deployNode(engine, 'slow', witness.source());
    const call = invoke(engine, 'slow', { hold: true });
    await witness.holding(1);
    const exited = engine.child.stop();
    await expect.poll(async () => (await fetch(`${engine.probes}/readyz`)).status).toBe(503);
    witness.releaseAll();
    expect([(await call).status, await exited]).toEqual([200, 0]);
  });

  it('starts its broker again when it dies', async () => {
    const engine = await start('up');
    await deployNode(engine, 'kept', 'exports.handler = () => 17');
    process.kill(descendantsOf(engine.child.pid).find(({ command }) => command.includes('nats.conf')).pid, 'SIGKILL');
    await engine.child.printed('Reconnected to NATS');
    await expect.poll(async () => (await invoke(engine, 'kept')).result).toBe(17);
  });

  it('gives the embedded broker its token, whatever the token holds', async () => {
    const token = '2a"b\\c $HOME';
    const engine = await start('up', { token });
    await expect(natsClient(engine.nats)).rejects.toThrow('Authorization Violation');
    expect((await natsClient(engine.nats, { token })).info.max_payload).toBe(8 * 1024 * 1024);
    expect(await refusal('scheduler', { nats: engine.nats, token: 'wrong' })).toMatch(
      /refused the credentials.*--token/,
    );
  });
});

describe('one line names the cause and the flag', () => {
  it.each(['api-port', 'http-port', 'worker-port', 'nats-port', 'probe-port'])('when --%s is taken', async (flag) => {
    const port = await freePort();
    await listenOn(port);
    expect(await refusal('up', { [flag]: port })).toContain(
      `Port ${port} is already in use; choose another with --${flag}`,
    );
  });

  it('when the data directory is in use', async () => {
    const { flags } = await start('up');
    expect(await refusal('up', { 'data-dir': flags['data-dir'] })).toMatch(/Another Invoq is using .* --data-dir/);
  });

  it('when --nats-server is missing or too old', async () => {
    const old = join(folderWith({ 'nats-server': '#!/bin/sh\necho "nats-server: v2.9.10"' }), 'nats-server');
    chmodSync(old, 0o755);
    expect(await refusal('up', { 'nats-server': old })).toMatch(/is version 2\.9\.10.*2\.10 or newer.*--nats-server/);
    expect(await refusal('up', { 'nats-server': `${old}-gone` })).toMatch(/Cannot run .*--nats-server/);
  });

  it('when the broker at --nats is too old', async () => {
    const broker = await startBroker();
    const port = await freePort();
    // A real broker, whose greeting is given an older version on the way.
    await listenOn(port, (client) => {
      const upstream = connect(broker.port, '127.0.0.1');
      upstream.on('data', (text) => client.write(String(text).replace(/"version":"[^"]+"/, '"version":"2.9.10"')));
      client.on('error', () => {}).pipe(upstream.on('error', () => {}));
    });
    expect(await refusal('gateway', { nats: `127.0.0.1:${port}` })).toMatch(
      /is version 2\.9\.10.*2\.10 or newer.*--nats/,
    );
  });

  it('when it would be open to the network', async () => {
    expect(await refusal('up', { host: '0.0.0.0' })).toMatch(/--token.*--insecure/);
  });

  it('when the broker is not up yet, and it waits for it', async () => {
    const port = await freePort();
    const engine = (await prepare('up', { nats: `nats://user:secret@127.0.0.1:${port}` })).spawn();
    await engine.child.printed(/Cannot reach NATS at nats:\/\/127\.0\.0\.1:\d+ .*--nats/);
    await until('the API port', async () => (await request(engine, '/healthz')).status === 200);
    expect([(await request(engine, '/readyz')).status, (await invoke(engine, 'any')).status]).toEqual([503, 503]);
    await startBroker({ port, config: 'authorization { user: user, password: secret }' });
    await engine.ready();
    expect((await request(engine, '/readyz')).status).toBe(200);
    expect(engine.child.output.match(/Cannot reach|secret/g)).toEqual(['Cannot reach']);
  });
});
