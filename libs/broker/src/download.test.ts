import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { onCleanup, tarOf, tempDir } from '../../../test/support/index.ts';
import { downloadRelease } from './download.ts';

const NAME = 'nats-server-v2.14.0-darwin-amd64';

async function release({ tampered = false } = {}) {
  const archive = gzipSync(tarOf({ [`${NAME}/LICENSE`]: 'text', [`${NAME}/nats-server`]: 'the binary' }));
  const sums = `${'0'.repeat(64)}  other.zip\n${createHash('sha256').update(archive).digest('hex')}  ${NAME}.tar.gz\n`;
  const files = {
    '/SHA256SUMS': sums,
    [`/${NAME}.tar.gz`]: tampered ? Buffer.concat([archive, Buffer.from([0])]) : archive,
  };
  const server = createServer((request, response) => response.end(files[request.url]));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close());
  return { url: `http://127.0.0.1:${server.address().port}`, platform: 'darwin', arch: 'x64' };
}

it('installs the binary of the official archive', async () => {
  const target = join(tempDir(), 'nats-server');
  await downloadRelease(target, await release());
  expect(readFileSync(target, 'utf8')).toBe('the binary');
  expect(statSync(target).mode & 0o111).toBe(0o111);
});

it('installs nothing when the checksum differs, or the platform has no archive', async () => {
  const folder = tempDir();
  const target = join(folder, 'nats-server');
  await expect(downloadRelease(target, await release({ tampered: true }))).rejects.toThrow('fails its checksum');
  await expect(downloadRelease(target, { ...(await release()), arch: 'mips' })).rejects.toThrow(
    'has no nats-server-v2.14.0-darwin-mips',
  );
  expect(readdirSync(folder)).toEqual([]);
});
