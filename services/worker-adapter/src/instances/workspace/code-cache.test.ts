import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { CodeRef, Version } from '@invoq/registry';
import { create } from 'tar';
import { expect, it } from 'vitest';
import { folderWith, gate, tempDir } from '../../../../../test/support/index.ts';
import { CodeCache } from './code-cache.ts';
import { Workspace } from './workspace.ts';

const settings = { maxArchiveBytes: 1e7, maxUnpackedBytes: 1e7, maxArchiveEntries: 9, codeCacheMb: 1 };
const version = (id: string) => ({ id, code: { key: id } }) as Version;

function setUp() {
  const fetched: string[] = [];
  const store = {
    isDown: false,
    async get({ key }: CodeRef) {
      if (store.isDown) throw new Error('down');
      fetched.push(key);
      return create({ sync: true, cwd: folderWith({ code: key.repeat(400_000) }) }, ['code']).read() as Buffer;
    },
  };
  return { fetched, store, cache: new CodeCache(store, new Workspace(tempDir(), 'ab'), settings) };
}

it('unpacks a version once, and deletes the least recently used code that nothing runs', async () => {
  const { cache, fetched } = setUp();
  const running = await cache.lendTo(version('a'), ({ folder }) => ({ folder, gone: gate().opened }));
  const finished = await cache.lendTo(version('b'), ({ folder }) => ({ folder, gone: Promise.resolve() }));
  await Promise.all([cache.fetch(version('c')), cache.fetch(version('c'))]);

  await expect.poll(() => existsSync(finished.folder)).toBe(false);
  expect(readFileSync(join(running.folder, 'code'), 'utf8')).toBe('a'.repeat(400_000));
  expect(fetched).toEqual(['a', 'b', 'c']);
});

it('fetches small code ahead of its first use, one version at a time', async () => {
  const { cache, fetched } = setUp();
  const sized = (id: string, bytes: number) => ({ id, code: { key: id, bytes } }) as Version;
  await Promise.all([sized('a', 1e6), sized('b', 1e4), sized('c', 1e4)].map((one) => cache.prefetch(one)));
  expect(fetched).toEqual(['b']);
  await cache.prefetch(sized('d', 1e4));
  await cache.fetch(version('b'));
  expect(fetched).toEqual(['b', 'd']);
});

it('does not remember a failure', async () => {
  const { cache, store, fetched } = setUp();
  store.isDown = true;
  await expect(cache.fetch(version('a'))).rejects.toThrow('down');
  store.isDown = false;
  await cache.fetch(version('a'));
  expect(fetched).toEqual(['a']);
});
