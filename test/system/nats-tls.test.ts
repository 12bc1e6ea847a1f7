import { join } from 'node:path';
import { nkeys } from 'nats';
import { beforeAll, describe, expect, it } from 'vitest';
import { selfSigned } from '../support/certificates.ts';
import {
  type Broker,
  deployNode,
  type Flags,
  folderWith,
  invoke,
  prepare,
  start,
  startBroker,
} from '../support/index.ts';

async function expectToServe(flags: Flags): Promise<void> {
  const engine = await start('up', flags);
  await deployNode(engine, 'add', 'exports.handler = ({ a, b }) => a + b');
  expect((await invoke(engine, 'add', { a: 5, b: 3 })).result).toBe(8);
}

async function failureOf(flags: Flags): Promise<string> {
  const { child } = (await prepare('scheduler', flags)).spawn();
  await expect.poll(() => child.hasExited || child.output).toBe(true);
  expect(await child.exited).toBe(1);
  return child.output;
}

describe('a broker that wants TLS, a client certificate and a token', () => {
  const [server, client] = [selfSigned(), selfSigned()];
  let flags: Flags;

  beforeAll(async () => {
    const files = `cert_file: "${server.certFile}", key_file: "${server.keyFile}", ca_file: "${client.certFile}"`;
    const broker = await startBroker({ config: `tls { ${files}, verify: true }\nauthorization { token: "s3cret" }` });
    flags = {
      nats: broker.url,
      'nats-tls-ca': server.certFile,
      'nats-tls-cert': client.certFile,
      'nats-tls-key': client.keyFile,
      'nats-token': 's3cret',
    };
  });

  const without = (...names: string[]) =>
    Object.fromEntries(Object.entries(flags).filter(([name]) => !names.includes(name)));

  it('serves with all of them', () => expectToServe(flags));

  it('refuses a broker that its authority did not sign', async () => {
    expect(await failureOf({ ...flags, 'nats-tls-ca': client.certFile })).toMatch(/TLS to NATS.*--nats-tls-ca/);
  });

  it('names the flag when the broker misses a certificate', async () => {
    const { child } = (await prepare('scheduler', without('nats-tls-cert', 'nats-tls-key'))).spawn();
    await expect.poll(() => child.output).toContain('--nats-tls-cert');
  });

  it('names the flag for a certificate without its key', async () => {
    expect(await failureOf(without('nats-tls-key'))).toContain('--nats-tls-key');
  });

  it('names a file that is missing', async () => {
    expect(await failureOf({ ...flags, 'nats-tls-key': 'missing.pem' })).toContain('missing.pem');
  });

  it('names the flag for a wrong token, and not the token', async () => {
    const output = await failureOf({ ...flags, 'nats-token': 'guessed' });
    expect(output).toMatch(/refused the credentials.*--nats-token/);
    expect(output).not.toContain('guessed');
  });
});

it('never falls back to plain text', async () => {
  const { port } = await startBroker();
  expect(await failureOf({ nats: `tls://127.0.0.1:${port}` })).toContain('does not offer TLS');
});

describe('a broker with an operator and accounts', () => {
  type KeyPair = { getPublicKey(): string; getSeed(): Uint8Array; sign(input: Uint8Array): Uint8Array };
  const encode = (value: object) => Buffer.from(JSON.stringify(value)).toString('base64url');

  function jwt(issuer: KeyPair, subject: KeyPair, nats: object): string {
    const claims = { iat: 1, iss: issuer.getPublicKey(), sub: subject.getPublicKey(), nats: { version: 2, ...nats } };
    const signed = `${encode({ typ: 'JWT', alg: 'ed25519-nkey' })}.${encode(claims)}`;
    return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString('base64url')}`;
  }

  const unlimited = { subs: -1, data: -1, payload: -1 };
  const [operator, system, account] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createAccount()];
  let broker: Broker;

  function credsFile(issuer: KeyPair, lineEnd = '\n'): string {
    const user: KeyPair = nkeys.createUser();
    const block = (name: string, text: string) => [`-----BEGIN ${name}-----`, text, `------END ${name}------`, ''];
    const lines = [
      ...block('NATS USER JWT', jwt(issuer, user, { type: 'user', ...unlimited })),
      ...block('USER NKEY SEED', Buffer.from(user.getSeed()).toString()),
    ];
    return join(folderWith({ 'user.creds': lines.join(lineEnd) }), 'user.creds');
  }

  beforeAll(async () => {
    const limits = { ...unlimited, conn: -1, wildcards: true };
    const stores = { mem_storage: -1, disk_storage: -1, streams: -1, consumer: -1 };
    const config = `
      operator: "${jwt(operator, operator, { type: 'operator' })}"
      system_account: ${system.getPublicKey()}
      resolver: MEMORY
      resolver_preload {
        ${system.getPublicKey()}: "${jwt(operator, system, { type: 'account', limits })}"
        ${account.getPublicKey()}: "${jwt(operator, account, { type: 'account', limits: { ...limits, ...stores } })}"
      }`;
    broker = await startBroker({ config });
  });

  it('serves with a credentials file, even one saved on Windows', () =>
    expectToServe({ nats: broker.url, 'nats-creds': credsFile(account, '\r\n') }));

  it('names the flag for the credentials of an unknown account', async () => {
    const output = await failureOf({ nats: broker.url, 'nats-creds': credsFile(nkeys.createAccount()) });
    expect(output).toMatch(/refused the credentials.*--nats-creds/);
  });
});
