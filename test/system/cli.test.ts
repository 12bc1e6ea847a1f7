import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, it } from 'vitest';
import {
  Child,
  cli,
  deployNode,
  deployPython,
  type Engine,
  folderWith,
  freePort,
  gate,
  INVOQ,
  nativeWorker,
  natsClient,
  onCleanup,
  start,
} from '../support/index.ts';

const ONE_LINE = /^invoq: [^\n]+\n$/;
const HARD_TEXT = '{"name":"Zoë 🙂","id":9007199254740993}';

let engine: Engine;
const env = () => ({ INVOQ_URL: engine.api, INVOQ_TOKEN: 'admin-token' });
const invoq = (...args: string[]) => cli(args, { env: env() });
const inBackground = (...args: string[]) => new Child(process.execPath, [INVOQ, ...args], { env: env() });
const serve = (...[handlers, options]: [Parameters<typeof nativeWorker>[1], Parameters<typeof nativeWorker>[2]?]) =>
  nativeWorker(engine.nats, handlers, { ...options, connection: { token: 'admin-token' } });

/** What a command printed, given that it succeeded. */
async function output(...args: string[]): Promise<string> {
  const { code, stdout, stderr } = await invoq(...args);
  expect(code, stderr).toBe(0);
  return stdout;
}

const json = async (...args: string[]) => JSON.parse(await output(...args, '--json'));

beforeAll(async () => {
  engine = await start('up', { token: 'admin-token' });
  await deployPython(engine, 'echo', 'def handler(params, context):\n    print("got it")\n    return [params]');
  await deployNode(engine, 'boom', 'exports.handler = () => { throw new TypeError("first\\nsecond"); }');
});

describe('invoke', () => {
  it.each([
    [['echo'], ''],
    [['echo', '-d', '{"a":1}'], { a: 1 }],
    [['--name', 'echo', '--data', '17'], 17],
    [['--id', 'echo', '--tag', '$latest', '-d', 'plain text'], 'plain text'],
    [['echo', '-d', '-V', '--qos', 'performance', '--max-response-time', '30s'], '-V'],
  ])('sends %j', async (args, received) => {
    const { code, stdout, stderr } = await invoq('invoke', ...args);
    expect([code, JSON.parse(stdout), stderr]).toEqual([0, [received], '']);
  });

  it('reads files and stdin however they were saved, and keeps every digit', async () => {
    const utf16 = Buffer.from(`\ufeff${HARD_TEXT}\r\n`, 'utf16le');
    const folder = folderWith({ 'bom.json': `\ufeff${HARD_TEXT}`, 'utf16.json': utf16 });
    const runs = [
      await invoq('invoke', 'echo', '-d', `@${join(folder, 'bom.json')}`),
      await invoq('invoke', 'echo', '--data-file', join(folder, 'utf16.json')),
      await cli(['invoke', 'echo', '-d', '@-'], { env: env(), input: utf16 }),
      await cli(['invoke', 'echo', '--data-stdin'], { env: env(), input: `${HARD_TEXT}\n` }),
    ];
    for (const { stdout } of runs) {
      expect(JSON.parse(stdout)[0].name).toBe('Zoë 🙂');
      expect(stdout).toContain('9007199254740993');
    }
  });

  it('prints a string without quotes, for a function of any name', async () => {
    await serve({ 'a/b c::é?#%': () => 'two\nlines' });
    expect(await output('invoke', 'a/b c::é?#%')).toBe('two\nlines\n');
  });

  it('warns when what looks like JSON goes as a string', async () => {
    const { stdout, stderr } = await invoq('invoke', 'echo', '-d', '{\n"a": 1,\n}');
    expect(JSON.parse(stdout)).toEqual(['{\n"a": 1,\n}']);
    expect(stderr).toMatch(/^invoq: The input was sent as a string, because it is not valid JSON: .* on line 3\n$/);
    const file = join(folderWith({ 'a.json': '// note\n{}' }), 'a.json');
    expect((await invoq('invoke', 'echo', '--data-file', file)).stderr).toContain('not valid JSON');
  });

  it('keeps timings, output and stacks on stderr', async () => {
    const { stdout, stderr } = await invoq('invoke', 'echo', '-d', '1', '--verbose');
    expect(stdout).toBe('[1]\n');
    expect(stderr).toMatch(/^got it\nTotal +[\d.]+ m?s\nQueued/);
    expect((await invoq('invoke', 'boom', '--verbose')).stderr).toContain('index.js:1');
  });

  it('loads no server code, and no package that it does not need', async () => {
    const folder = folderWith({
      'register.mjs': "import { register } from 'node:module'; register('./hooks.mjs', import.meta.url);",
      'hooks.mjs': `import { appendFileSync } from 'node:fs';
        export function load(url, context, next) {
          appendFileSync(new URL('loaded', import.meta.url), url + '\\n');
          return next(url, context);
        }`,
    });
    const NODE_OPTIONS = `--import ${pathToFileURL(join(folder, 'register.mjs'))}`;
    expect((await cli(['invoke', 'echo', '-d', 'up'], { env: { ...env(), NODE_OPTIONS } })).stdout).toBe('["up"]\n');

    const loaded = readFileSync(join(folder, 'loaded'), 'utf8').split('\n');
    const packages = loaded.flatMap((url) => /node_modules\/([^/]+)/.exec(url)?.[1] ?? []);
    expect(new Set(packages)).toEqual(new Set(['commander', 'fastest-levenshtein']));
    // The bundler names the source of each part of a chunk in a comment.
    const chunks = loaded.filter((url) => url.includes('/dist/')).map((url) => readFileSync(new URL(url), 'utf8'));
    const projects = chunks.flatMap((code) => code.match(/(?<=^\/\/ )(libs|services)\/[\w-]+/gm) ?? []);
    expect(new Set(projects)).toEqual(new Set(['services/cli', 'libs/input']));
  });
});

describe('a failure is one line', () => {
  it.each([
    [1, ['invoke', 'boom'], 'TypeError: first second (execution_error)'],
    [1, ['invoke', 'nothing'], '(function_not_found)'],
    [1, ['invoke', 'echo', '--qos', 'gold'], 'gold'],
    [1, ['invoke', 'echo', '-d', '@missing.json'], 'missing.json: no such file'],
    [1, ['poll', 'nothing'], "No async call has the id 'nothing'"],
    [1, ['jobs', 'retry', 'nothing'], 'nothing'],
    [1, ['logs', 'nothing'], 'nothing'],
    [1, ['list', '--token', ''], 'set --token or INVOQ_TOKEN'],
    [2, ['invoke'], 'Name the function to call'],
    [2, ['invoke', 'echo', '--name', 'boom'], 'not both'],
    [2, ['invoke', 'echo', '-d', '1', '--data-stdin'], 'cannot be used with'],
    [2, ['invoke', 'echo', '--max-response-time', 'soon'], 'a time such as 250ms'],
    [2, ['invok'], "unknown command 'invok' (Did you mean invoke?)"],
    [2, ['list', '--tokn=hunter2'], "unknown option '--tokn'"],
    [2, ['--token=hunter2', 'list'], '--token goes after the command'],
    [2, ['list', '--url', 'nats://127.0.0.1'], '--url must be an address'],
    [2, ['up', '--api-prot', '1'], 'Did you mean --api-port?'],
    [2, ['trigger', 'add', 'echo'], 'exactly one of'],
  ])('exit %i: %j', async (code, args, cause) => {
    const result = await invoq(...args);
    expect(result).toEqual({ code, stdout: '', stderr: expect.stringContaining(cause) });
    expect(result.stderr).toMatch(ONE_LINE);
  });

  it('names the limit of an input that is too large', async () => {
    const { stderr } = await cli(['invoke', 'echo', '-d', '@-'], { env: env(), input: 'x'.repeat(20_000_000) });
    expect(stderr).toContain('max-payload-bytes');
  });

  it('tells an address where nothing listens from one that is not Invoq', async () => {
    const port = await freePort();
    const list = async () => (await invoq('list', '--url', `127.0.0.1:${port}`)).stderr;
    expect(await list()).toContain(`Cannot reach Invoq at http://127.0.0.1:${port} (ECONNREFUSED)`);
    const server = createServer((_request, response) => response.end('<html>')).listen(port, '127.0.0.1');
    onCleanup(() => server.close());
    expect(await list()).toContain("answered 200; is --url Invoq's API port?");
    expect((await invoq('list', '--url', engine.http)).stderr).toContain("is --url Invoq's API port?");
  });
});

it('tags, rolls back, describes, prewarms and deletes a function', async () => {
  for (const version of [1, 2]) {
    await deployNode(engine, 'shop', `exports.handler = () => ${version}`, { Env: { KEY: 'hunter2' } });
  }
  expect(await output('tag', 'shop', 'stable')).toBe('Tagged version 2 of shop as stable\n');
  await output('tag', 'shop', 'stable', '1');
  expect(await output('invoke', 'shop', '--tag', 'stable')).toBe('1\n');
  expect(await output('list')).toMatch(/^shop +nodejs +2 +stable=1 /m);
  const description = await output('describe', 'shop');
  expect(description).toMatch(/^Env +KEY$/m);
  expect(description).toMatch(/^2 +\$latest .*\n1 +stable /m);

  await output('tag', 'shop', 'stable', '--delete');
  expect((await json('describe', 'shop')).Tags).not.toHaveProperty('stable');
  expect(await output('prewarm', 'shop', '-n', '2')).toBe('Started 2 instances of shop\n');
  expect(await output('workers')).toContain('shop (version 2)');
  expect(await output('status')).toMatch(/^Warm .*shop \(\d\)/m);
  expect(await output('delete', 'shop')).toBe('Deleted shop\n');
  expect(await json('list')).not.toContainEqual(expect.objectContaining({ Name: 'shop' }));
});

it("keeps a worker's escape sequences out of what it shows", async () => {
  await serve({ odd: () => 1 }, { terms: { description: 'a\x1b[2Jb\x9b\nc' } });
  expect(await output('describe', 'odd')).toMatch(/^Description +a\\u001b\[2Jb\\u009b c$/m);
  expect((await json('describe', 'odd')).Description).toBe('a\x1b[2Jb\x9b\nc');
});

it('starts an async call and polls it', async () => {
  const { open, opened } = gate();
  await serve({ later: () => opened.then(() => ({ done: true })) });
  const id = (await output('invoke', 'later', '--async', '--idempotency-key', 'k')).trim();
  expect(await json('invoke', 'later', '--async', '--idempotency-key', 'k')).toEqual({ ReqId: id });
  expect(await invoq('poll', id, '--wait', '50ms')).toMatchObject({ code: 3, stdout: '' });
  expect(await output('jobs', 'list')).toMatch(/^later +standard +1$/m);
  const waiting = output('poll', id, '--wait');
  open();
  expect(await waiting).toBe('{"done":true}\n');
});

it('lists, shows, retries and discards dead jobs', async () => {
  let isFixed = false;
  await serve({ flaky: () => (isFixed ? 'fixed' : Promise.reject(new Error('Broken'))) });
  const enqueue = async () => (await output('invoke', 'flaky', '--async', '-d', HARD_TEXT)).trim();
  const [first, second] = [await enqueue(), await enqueue()];
  for (const id of [first, second]) {
    expect(await invoq('poll', id, '--wait')).toMatchObject({ code: 1, stderr: 'invoq: Broken (execution_error)\n' });
  }
  expect(await output('jobs', 'list')).toMatch(new RegExp(`^${first} +flaky +1 .* Broken`, 'm'));
  expect(await output('jobs', 'show', first)).toContain(HARD_TEXT);

  isFixed = true;
  await output('jobs', 'retry', first);
  expect(await output('poll', first, '--wait')).toBe('fixed\n');
  await output('jobs', 'discard', second);
  expect((await json('jobs', 'list')).Dead).toEqual([]);
});

it('adds a trigger once, lists it and removes it', async () => {
  const add = async () => (await output('trigger', 'add', 'echo', '--http', 'put /things/:id')).trim();
  const id = await add();
  expect(await add()).toBe(id);
  expect(await output('trigger', 'list', 'echo')).toMatch(
    new RegExp(`^TRIGGER.*\n${id} +echo +http +PUT /things/:id +-\n$`),
  );
  const put = () => fetch(`${engine.http}/things/7`, { method: 'PUT' });
  expect(await (await put()).json()).toEqual([{ id: '7' }]);
  await output('trigger', 'remove', id);
  expect(await json('trigger', 'list')).toEqual([]);
  expect((await put()).ok).toBe(false);
});

it('warns of a trigger whose function does not exist', async () => {
  const { code, stdout, stderr } = await invoq('trigger', 'add', 'ehco', '--subscribe', 'slips');
  expect([code, stderr]).toEqual([0, expect.stringContaining("no function 'ehco'")]);
  await output('trigger', 'remove', stdout.trim());
});

it('creates, lists and revokes a token', async () => {
  const token = (await output('token', 'create', '--prefix', 'ec', '--name', 'ci', '--expires', '2h')).trim();
  expect(await output('invoke', 'echo', '-d', '1', '--token', token)).toBe('[1]\n');
  expect((await invoq('invoke', 'boom', '--token', token)).stderr).toContain('(forbidden)');
  const listing = await output('token', 'list');
  expect(listing).toMatch(/ ci +invoke +ec .* in 2 h\n/);
  expect(listing).not.toContain(token);
  await output('token', 'revoke', 'ci');
  expect((await invoq('invoke', 'echo', '--token', token)).stderr).toContain('(unauthorized)');
});

it.each([['--help'], ['up', '--help'], ['list']])('ends %s quietly on a closed pipe', async (...args) => {
  const child = inBackground(...args);
  child.process.stdout.destroy();
  expect([await child.exited, child.stderr]).toEqual([0, '']);
});

it('follows what a function prints', async () => {
  await deployNode(engine, 'chatty', 'exports.handler = (text) => console.log(text)');
  await output('invoke', 'chatty', '-d', 'before');
  await expect.poll(() => output('logs', 'chatty')).toBe('before\n');
  const [one, all] = [inBackground('logs', 'chatty', '--follow'), inBackground('logs', '--timestamps')];
  await Promise.all([one.printed('Following'), all.printed('Following')]);
  await output('invoke', 'chatty', '-d', 'after');
  await expect.poll(() => one.stdout).toBe('before\nafter\n');
  await all.printed(/^\d{4}-\S+ {2}chatty {2}after$/m);
});

it('follows events, and ends quietly when its reader does', async () => {
  const nats = await natsClient(engine.nats, { token: 'admin-token' });
  const publish = (name: string) =>
    nats.publish(`invoq.events.${name}`, `{"type":"event","id":null,"name":"${name}","data":${HARD_TEXT}}`);
  const events = inBackground('events', 'orders.*');
  await events.printed('Following');
  publish('users.new');
  publish('orders.new');
  await events.printed('orders.new');
  expect(events.stdout.replace(/^\S+/, 'time')).toBe(`time  orders.new  ${HARD_TEXT}\n`);

  events.process.stdout.destroy();
  publish('orders.new');
  expect(await events.exited).toBe(0);
  expect(events.stderr).toBe('Following orders.*; Ctrl-C stops.\n');
});
