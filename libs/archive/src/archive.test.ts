import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { InvoqError, type Language } from '@invoq/protocol';
import fc from 'fast-check';
import { Header, type HeaderData } from 'tar';
import { describe, expect, it } from 'vitest';
import { folderWith } from '../../../test/support/api.ts';
import { tempDir } from '../../../test/support/cleanup.ts';
import { checkUpload, locateHandler, unpackArchive } from './index.ts';

const limits = { maxArchiveBytes: 1_000_000, maxUnpackedBytes: 2_000_000, maxArchiveEntries: 50 };

type Item = string | (HeaderData & { body?: string });

function tar(...items: Item[]): Buffer {
  const blocks = items.flatMap((item) => {
    const { body = '', ...data } = typeof item === 'string' ? { path: item, body: `text of ${item}` } : item;
    const header = Buffer.alloc(512);
    const size = Buffer.byteLength(body);
    new Header({ type: 'File', mode: 0o644, size, ...data }).encode(header);
    return [header, Buffer.from(body), Buffer.alloc(-size & 511)];
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}

const link = (path: string, linkpath: string): Item => ({ path, linkpath, type: 'SymbolicLink' });
const check = (archive: Buffer | string, handler = 'index.handler', runtime = 'nodejs') =>
  checkUpload({ base64: typeof archive === 'string' ? archive : archive.toString('base64'), runtime, handler, limits });

describe('checkUpload', () => {
  const plain = tar('index.js');
  const base64 = plain.toString('base64');

  it.each([
    ['on one line', base64],
    ['wrapped with CRLF', `${base64.replace(/.{76}/g, '$&\r\n')}\r\n`],
    ['in the URL alphabet', plain.toString('base64url')],
    ['as a data URL', `data:application/x-tar;base64,${base64}`],
    ['from certutil', `-----BEGIN CERTIFICATE-----\r\n${base64}\r\n-----END CERTIFICATE-----\r\n`],
  ])('reads base64 %s', async (_how, text) => {
    expect(await check(text)).toEqual(plain);
  });

  it.each<[string, Buffer | string, RegExp]>([
    ['text that is not base64', 'hello, world', /not base64: it holds ","/],
    ['nothing', ' ', /is empty/],
    ['a source file', Buffer.from('exports.handler = () => 1;\n'.repeat(40)), /not a tar file/],
    ['a zip', Buffer.from('504b03040000', 'hex'), /is a zip file/],
    ['a tar cut in a file', tar({ path: 'index.js', body: 'x'.repeat(5000) }).subarray(0, 2048), /cut short/],
    ['a tar cut between files', tar('index.js', 'lib.js').subarray(0, 1024), /cut short/],
    ['a cut gzip', gzipSync(plain).subarray(0, -6), /gzip data is broken/],
    ['two layers of gzip', gzipSync(gzipSync(plain)), /gzipped twice/],
    ['no handler file', tar('main.js'), /needs the file "index.js", but the archive holds "main.js"/],
    ['a parent path', tar('index.js', 'a/../../x'), /"a\/..\/..\/x" leaves the archive/],
    ['an absolute path', tar('index.js', '/x'), /"\/x" leaves the archive/],
    ['an absolute link', tar('index.js', link('l', '/x')), /link "l" to "\/x" leaves/],
    ['a link upwards', tar('index.js', link('a/l', '../../x')), /link "a\/l" .* leaves/],
    ['a link that leaves through another', tar('index.js', link('l', 'a/up/..'), link('a/up', '..')), /"l" .* leaves/],
    ['a loop of links', tar('index.js', link('a', 'b'), link('b', 'a')), /never ends/],
    ['a file under a link', tar('index.js', link('l', '.'), 'l/x'), /"l" both as a symlink and as a folder/],
    ['a hard link outwards', tar('index.js', { path: 'h', type: 'Link', linkpath: '../x' }), /names no file/],
    ['a device', tar('index.js', { path: 'd', type: 'CharacterDevice' }), /"d" is a CharacterDevice/],
  ])('refuses %s', async (_what, archive, message) => {
    await expect(check(archive)).rejects.toMatchObject({
      failure: { code: 'validation_error', message: expect.stringMatching(message) },
    });
  });

  it.each([
    ['max-archive-bytes', tar({ path: 'index.js', body: 'x'.repeat(1_000_000) })],
    ['max-unpacked-bytes', gzipSync(tar({ path: 'index.js', body: 'x'.repeat(2_000_001) }))],
    ['max-unpacked-bytes', gzipSync(Buffer.concat([plain, Buffer.alloc(5_000_000)]))],
    ['max-archive-entries', tar(...Array.from({ length: 51 }, () => 'index.js'))],
    ['max-archive-entries', tar('index.js', `${'a/'.repeat(30)}x`, `${'b/'.repeat(30)}x`)],
  ])('names the limit %s', async (limit, archive) => {
    await expect(check(archive)).rejects.toMatchObject({
      failure: { code: 'payload_too_large', message: expect.stringContaining(limit) },
    });
  });

  it('leaves the handler of an image runtime alone', async () => {
    expect(await check(plain, 'Main::run', 'java21')).toEqual(plain);
  });

  it('accepts or refuses any damaged archive, and never fails otherwise', async () => {
    const whole = tar('index.js', link('l', 'index.js'), 'lib/a.js');
    const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 });
    const property = fc.asyncProperty(fc.constantFrom(whole, gzipSync(whole)), damage, async (archive, changes) => {
      const copy = Buffer.from(archive);
      for (const [at, byte] of changes) copy[at % copy.length] = byte;
      const answer = await check(copy).catch((error: unknown) => error);
      if (!(answer instanceof InvoqError)) expect(answer).toEqual(copy);
    });
    await fc.assert(property, { seed: 1, numRuns: 300 });
  });
});

describe('locateHandler', () => {
  it.each<[Language, string, string[], object]>([
    ['node', 'index', ['index.js'], { root: '', file: 'index.js' }],
    ['node', 'index.js', ['./index.js'], { root: '', file: 'index.js' }],
    ['node', './src/app.run', ['src/app.mjs'], { root: '', file: 'src/app.mjs', member: 'run' }],
    ['node', 'app.js.run', ['app.js'], { root: '', file: 'app.js', member: 'run' }],
    ['node', 'my.app', ['my.app.cjs'], { root: '', file: 'my.app.cjs' }],
    ['node', 'index.run', ['._fn', 'fn/._index.js', 'fn/index.js'], { root: 'fn', file: 'index.js', member: 'run' }],
    ['python', 'main.handler', ['fn\\main.py'], { root: 'fn', file: 'main.py', member: 'handler' }],
    ['python', 'app.web.run', ['app/web.py'], { root: '', file: 'app/web.py', member: 'run' }],
    ['python', 'app.run', ['app/__init__.py'], { root: '', file: 'app/__init__.py', member: 'run' }],
  ])('finds the %s handler %s in %j', async (language, handler, files, location) => {
    const tree = await unpackArchive(tar(...files), tempDir(), limits);
    expect(locateHandler(tree, language, handler)).toEqual(location);
  });

  it.each(['main', 'main.py'])('says what the Python handler %s lacks', async (handler) => {
    await expect(check(tar('main.py'), handler, 'python310')).rejects.toThrow('must be module.function');
  });
});

describe('unpackArchive', () => {
  it('unpacks what the tar command makes', async () => {
    const long = `node_modules/${'é'.repeat(100)}/${'n'.repeat(120)}.js`;
    const source = folderWith({ 'index.js': 'main', [long]: 'long', '._index.js': 'litter', empty: '', 'run.sh': '' });
    const script = 'ln index.js hard.js && ln -s ../index.js node_modules/soft.js && chmod +x run.sh && tar cz .';
    const folder = tempDir();
    await unpackArchive(execFileSync('sh', ['-c', script], { cwd: source }), folder, limits);

    const read = (path: string) => readFileSync(join(folder, path), 'utf8');
    expect(['hard.js', 'node_modules/soft.js', long, 'empty'].map(read)).toEqual(['main', 'main', 'long', '']);
    expect(existsSync(join(folder, '._index.js'))).toBe(false);
    expect(statSync(join(folder, 'run.sh')).mode & 0o100).toBe(0o100);
    const seconds = (root: string) => Math.floor(statSync(join(root, 'empty')).mtimeMs / 1000);
    expect(seconds(folder)).toBe(seconds(source));
  });

  it('never leaves a way out of the folder', async () => {
    const pathOf = (...names: string[]) =>
      fc.array(fc.constantFrom(...names), { minLength: 1, maxLength: 3 }).map((parts) => parts.join('/'));
    const path = pathOf('a', 'b', 'c');
    const item = fc.oneof(
      path,
      fc.tuple(path, pathOf('a', 'b', '.', '..')).map(([from, to]) => link(from, to)),
    );
    const base = realpathSync(tempDir());
    let runs = 0;
    let unpacked = 0;
    const property = fc.asyncProperty(fc.array(item, { maxLength: 4 }), async (items) => {
      const folder = join(base, `${runs++}`);
      const tree = await unpackArchive(tar(...items), folder, limits).catch((error: unknown) => {
        expect(error).toBeInstanceOf(InvoqError);
      });
      if (!tree) return;
      unpacked++;
      const reachable = tree.entries.map((entry) => join(folder, entry.path)).filter((file) => existsSync(file));
      for (const file of reachable) expect(`${realpathSync.native(file)}/`.startsWith(`${folder}/`)).toBe(true);
    });
    await fc.assert(property, { seed: 2, numRuns: 300 });
    expect(unpacked).toBeGreaterThan(50);
    expect(readdirSync(base)).toHaveLength(runs);
  });
});
