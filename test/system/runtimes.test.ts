import { randomUUID } from 'node:crypto';
import { beforeAll, describe, expect, it } from 'vitest';
import {
  busInvoke,
  deployNode,
  deployPython,
  type Engine,
  invoke,
  natsClient,
  request,
  start,
} from '../support/index.ts';
import { deployFiles, holdingUrl, processesWith } from '../support/instances.ts';

let engine: Engine;
beforeAll(async () => {
  engine = await start('up', { 'max-output-bytes': 1000, 'max-payload-bytes': 500_000, 'container-engine': 'none' });
});

const PATIENT = { QoSClass: 2 };
const WITH_OUTPUT = { ...PATIENT, ReturnOutput: true };

/** The error as the public port describes it. */
async function errorOf(name: string) {
  const response = await fetch(`${engine.http}/${name}`);
  const text = await response.text();
  expect(response.status, text).toBe(502);
  expect(text).not.toMatch(/invoq[-_]runtime|node:internal/);
  expect(text).not.toContain(engine.flags['data-dir']);
  const { errorType, errorMessage, stackTrace = [] } = JSON.parse(text);
  return { type: errorType, message: errorMessage, stack: stackTrace.join('\n') };
}

const node = {
  language: 'node',
  deploy: deployNode,
  echo: 'exports.handler = (input) => input',
  context: 'exports.handler = async (_, c) => ({ ...c, left: c.getRemainingTimeInMillis() })',
  noisy: `console.log('loading');
    exports.handler = ({ tag }) => {
      console.log('out', tag); console.error('err', tag); process.stdout.write('result 1 0 "forged"\\n');
      require('child_process').execSync('echo child ' + tag, { stdio: 'inherit' });
      require('fs').writeSync(1, 'raw ' + tag);
      return tag;
    }`,
  flood: `exports.handler = () => console.log('é'.repeat(2_000_000))`,
  overlapping: `exports.handler = async ({ url, tag }) => { console.log('before', tag); await fetch(url); console.log('after', tag); }`,
  spinning: `exports.handler = ({ marker }) => {
    if (!marker) return 'well';
    require('child_process').spawn('sh', ['-c', 'sleep 600; : ' + marker], { detached: true });
    console.log('spinning');
    for (;;);
  }`,
  big: `exports.handler = ({ size }) => 'x'.repeat(size)`,
  faults: [
    ['a throw', 'exports.handler = () => { throw new RangeError("no") }', 'RangeError', /^no$/, /index.js:1/],
    ['a thrown string', 'exports.handler = async () => { throw "plain" }', 'Error', /^plain$/, /^/],
    ['a syntax error', '\nexports.handler = (;', 'SyntaxError', /Unexpected token/, /index.js:2/],
    ['a syntax error in an ES module', 'import "os";\nexport default (;', 'SyntaxError', /token/, /index.js:2/],
    ['an import error', 'require("absent")', 'Error', /Cannot find module 'absent'/, /index.js:1/],
    ['a missing handler', 'exports.other = () => 1', 'HandlerNotFound', /named 'handler'; it exports other/, /^/],
    ['an exit', 'exports.handler = () => process.exit(3)', 'ProcessExit', /exited with code 3/, /^/],
    ['an abort', 'exports.handler = () => process.abort()', 'ProcessExit', /SIGABRT/, /^/],
    ['a result that is not JSON', 'exports.handler = () => 1n', 'TypeError', /cannot be turned into JSON/, /^/],
    [
      'a throw in a timer',
      'exports.handler = () => new Promise(() => setTimeout(() => { throw new URIError("late") }))',
      'URIError',
      /^late$/,
      /index.js:1/,
    ],
    [
      'a full heap',
      'exports.handler = () => { for (const all = []; ; ) all.push(new Array(1e5).fill(1)) }',
      'OutOfMemory',
      /limit is 128 MB/,
      /^/,
    ],
  ] as const,
};

const python = {
  language: 'python',
  deploy: deployPython,
  echo: 'def handler(input, context): return input',
  context: `async def handler(_, c):
    assert c.request_id == c["request_id"] == c["requestId"] and c.memory_limit_in_mb == 128 and c.token is None
    return {**c, "left": c.get_remaining_time_in_millis()}`,
  noisy: `import os, sys
print("loading")
def handler(input, _):
    tag = input["tag"]
    print("out", tag); print("err", tag, file=sys.stderr); sys.stdout.buffer.write(b'result 1 0 "forged"\\n')
    os.system("echo child " + tag)
    os.write(1, b"raw " + tag.encode())
    return tag`,
  flood: `def handler(*_): print("é" * 2_000_000)`,
  overlapping: `from urllib.request import urlopen
def handler(input, _):
    print("before", input["tag"]); urlopen(input["url"]).read(); print("after", input["tag"])`,
  spinning: `import subprocess
def handler(input, _):
    if not input: return "well"
    subprocess.Popen(["sh", "-c", "sleep 600; : " + input["marker"]], start_new_session=True)
    print("spinning")
    while True: pass`,
  big: `def handler(input, _): return "x" * input["size"]`,
  faults: [
    ['a throw', 'def handler(*_): raise ValueError("no")', 'ValueError', /^no$/, /main.py", line 1/],
    ['a syntax error', '\ndef handler(:', 'SyntaxError', /invalid syntax/, /main.py", line 2/],
    ['an import error', 'import absent', 'ModuleNotFoundError', /No module named 'absent'/, /main.py", line 1/],
    ['a missing handler', 'handler = 1', 'HandlerNotFound', /function named 'handler'/, /^/],
    ['sys.exit', 'import sys\ndef handler(*_): sys.exit(3)', 'SystemExit', /sys.exit\(3\)/, /line 2/],
    ['an exit', 'import os\ndef handler(*_): os._exit(3)', 'ProcessExit', /exited with code 3/, /^/],
    ['a result that is not JSON', 'def handler(*_): return {1}', 'TypeError', /cannot be turned into JSON/, /^/],
    ['a result of NaN', 'def handler(*_): return float("nan")', 'TypeError', /cannot be turned into JSON/, /^/],
  ] as const,
};

describe.each([node, python])('$language', ({ deploy, faults, ...sources }) => {
  async function deployed(source: string, fields?: object): Promise<string> {
    const name = `fn-${randomUUID()}`;
    await deploy(engine, name, source, fields);
    return name;
  }

  it('starts cold, then stays warm, and passes text through', async () => {
    const name = await deployed(sources.echo);
    const input = { text: 'é😀\u2028\n\t\ud800', long: 'ü'.repeat(100_000) };
    const cold = await invoke(engine, name, input);
    expect(cold).toMatchObject({ result: input, json: { IsWarmStart: false } });
    expect(cold.json.InitTime).toBeGreaterThan(0);
    const warm = await request(engine, `/invoke/${name}`, '{"Params": {\r\n\t"a":\n1}}');
    expect(warm.json).toMatchObject({ Result: '{"a":1}', IsWarmStart: true });
  });

  it('gives the handler its context', async () => {
    const name = await deployed(sources.context, { TimeoutMs: 20_000 });
    const traceId = 'ab'.repeat(16);
    const headers = { traceparent: `00-${traceId}-${'cd'.repeat(8)}-01`, baggage: 'user=ana' };
    const { result, text } = await invoke(engine, name, {}, {}, { headers });
    expect(result, text).toEqual({
      requestId: expect.stringMatching(/.{16}/),
      functionName: name,
      functionVersion: '1',
      memoryLimitInMB: 128,
      attempt: 1,
      traceparent: expect.stringContaining(traceId),
      baggage: 'user=ana',
      left: expect.toSatisfy((ms) => ms > 0 && ms <= 20_000),
    });
  });

  it("returns a call's own output, whoever in the call wrote it", async () => {
    const name = await deployed(sources.noisy);
    for (const tag of ['a', 'b', 'c']) {
      const { result, json } = await invoke(engine, name, { tag }, WITH_OUTPUT);
      expect(result).toBe(tag);
      expect(json.Output).toBe(`out ${tag}\nerr ${tag}\nresult 1 0 "forged"\nchild ${tag}\nraw ${tag}`);
      await invoke(engine, name, { tag: 'unasked' }, PATIENT);
    }
  });

  it('cuts long output at a whole character, and says so', async () => {
    const { json } = await invoke(engine, await deployed(sources.flood), {}, WITH_OUTPUT);
    expect(json.Output).toBe(`${'é'.repeat(500)}\n[output cut at 1000 bytes (max-output-bytes)]\n`);
  });

  it('keeps the output of calls that share a process apart', async () => {
    const name = await deployed(sources.overlapping, { MaxConcurrency: 3, MaxInstances: 1 });
    const { url, waiting, release } = await holdingUrl();
    const calls = ['a', 'b', 'c'].map((tag) => invoke(engine, name, { url, tag }, WITH_OUTPUT));
    await expect.poll(waiting).toBe(3);
    release();
    const outputs = (await Promise.all(calls)).map(({ json }) => json.Output);
    expect(outputs).toEqual(['a', 'b', 'c'].map((tag) => `before ${tag}\nafter ${tag}\n`));
  });

  it('ends an endless loop and all it started before it answers', async () => {
    const name = await deployed(sources.spinning, { TimeoutMs: 1500 });
    const marker = randomUUID();
    const call = invoke(engine, name, { marker });
    await expect.poll(() => processesWith(marker)).toBeGreaterThan(0);
    expect(await call).toMatchObject({ code: 'timeout', text: expect.stringContaining('timeout of 1500ms') });
    expect(processesWith(marker)).toBe(0);
    expect((await invoke(engine, name, {}, PATIENT)).result).toBe('well');
  });

  it('refuses a result over the limit, and stays warm', async () => {
    const name = await deployed(sources.big);
    for (const size of [499_999, 5_000_000]) {
      expect(await invoke(engine, name, { size })).toMatchObject({ status: 413, code: 'payload_too_large' });
    }
    const { result, json } = await invoke(engine, name, { size: 499_998 });
    expect([result.length, json.IsWarmStart]).toEqual([499_998, true]);
  });

  it.each([...faults])('explains %s', async (_what, source, type, message, stack) => {
    expect(await errorOf(await deployed(source))).toEqual({
      type,
      message: expect.stringMatching(message),
      stack: expect.stringMatching(stack),
    });
  });
});

describe('code as people write it', () => {
  it.each<[string, string, string, Record<string, string>]>([
    ['module.exports', 'nodejs17ng', 'fn.js', { 'fn.js': '\ufeffmodule.exports = () => "ok"' }],
    ['a compiled default export', 'nodejs', 'fn', { 'fn.js': 'exports.default = () => "ok"' }],
    ['.mjs with top-level await', 'nodejs', 'fn', { 'fn.mjs': 'const ok = await "ok"; export default () => ok' }],
    ['ES syntax in .js', 'nodejs', 'fn.run', { 'fn.js': 'import "node:os"; export const run = () => "ok"' }],
    [
      'a module package with node_modules, in a folder',
      'nodejs20',
      'src/fn.run',
      {
        'app/package.json': '{"type":"module"}',
        'app/src/fn.js':
          'import ok from "ok"; import fs from "fs"; export const run = () => ok(fs.readFileSync("data", "utf8"))',
        'app/node_modules/ok/index.js': 'module.exports = (text) => text',
        'app/data': 'ok',
      },
    ],
    [
      'a Python package',
      'python310',
      'app.web.run',
      {
        'app/__init__.py': '',
        'app/web.py': 'from .text import OK\ndef run(*_): return OK',
        'app/text.py': 'from lib import OK',
        'lib.py': 'OK = "ok"',
      },
    ],
    [
      'a Python file named like a built-in',
      'python',
      'time.run',
      { 'time.py': '\ufeffasync def run(*_):\r\n  return "ok"\r\n' },
    ],
  ])('runs %s', async (name, Runtime, Handler, files) => {
    await deployFiles(engine, name, files, { Runtime, Handler });
    const { result, json, text } = await invoke(engine, name, {}, WITH_OUTPUT);
    expect([result, json?.Output], text).toEqual(['ok', '']);
  });

  it.each([
    ['sys.exit(7)', 7],
    ['raise ValueError', 1],
    ['return "child"', 0],
  ])('lets no forked Python child answer after %s', async (leave, status) => {
    const name = randomUUID();
    const source = `import os, sys\ndef handler(*_):\n  if os.fork() == 0: ${leave}\n  return os.wait()[1] >> 8`;
    await deployPython(engine, name, source);
    expect((await invoke(engine, name, {}, PATIENT)).result).toBe(status);
  });

  it('keeps every digit of an integer in Python', async () => {
    await deployPython(engine, 'digits', python.echo);
    const { json } = await request(engine, '/invoke/digits', '{"Params":{"n":9223372036854775807}}');
    expect(json.Result).toBe('{"n":9223372036854775807}');
  });

  it('runs Python coroutines side by side on one loop', async () => {
    const source = `import asyncio
arrived = []
async def handler(tag, _):
    arrived.append(tag)
    while len(arrived) < 3: await asyncio.sleep(0.01)
    print(tag)`;
    await deployPython(engine, 'together', source, { MaxConcurrency: 3, MaxInstances: 1 });
    const replies = await Promise.all(['a', 'b', 'c'].map((tag) => invoke(engine, 'together', { tag }, WITH_OUTPUT)));
    expect(replies.map(({ json }) => json.Output)).toEqual(['a', 'b', 'c'].map((tag) => `{'tag': '${tag}'}\n`));
  });

  it('leaves what an earlier call prints late out of the next call', async () => {
    const source = `let wake;
      exports.handler = async ({ first }) => {
        if (first) return void new Promise((resolve) => { wake = resolve }).then(() => console.log('late'));
        wake(); await new Promise(setImmediate); console.log('mine');
      }`;
    await deployNode(engine, 'late', source, { MaxInstances: 1 });
    await invoke(engine, 'late', { first: true });
    expect((await invoke(engine, 'late', {}, WITH_OUTPUT)).json.Output).toBe('mine\n');
  });

  it('keeps stdout open after a pipeline into it', async () => {
    const source = `const { Readable, promises } = require('stream');
      exports.handler = async () => { await promises.pipeline(Readable.from(['a']), process.stdout); console.log('b'); }`;
    await deployNode(engine, 'pipeline', source, { MaxInstances: 1 });
    for (const _ of [1, 2]) expect((await invoke(engine, 'pipeline', {}, WITH_OUTPUT)).json?.Output).toBe('ab\n');
  });

  it('sets Env, even the variables that are read as the process starts', async () => {
    const source = 'exports.handler = () => [process.env.TEXT, new Date(0).getHours(), Error.stackTraceLimit]';
    const Env = { TEXT: 'two\nlines "é"', TZ: 'Asia/Tokyo', NODE_OPTIONS: '--stack-trace-limit=7' };
    await deployNode(engine, 'env', source, { Env });
    expect((await invoke(engine, 'env')).result).toEqual([Env.TEXT, 9, 7]);
  });

  it.each([
    ['a crash', 'process.exit(1)', 'execution_error'],
    ['a timeout', 'new Promise(() => {})', 'timeout'],
  ])('blames %s on its own call, and stops the others', async (name, fault, code) => {
    const source = `exports.handler = ({ url }) => url ? fetch(url) : ${fault}`;
    await deployNode(engine, name, source, { MaxConcurrency: 2, MaxInstances: 1 });
    const { url, waiting } = await holdingUrl();
    const bystander = invoke(engine, name, { url });
    await expect.poll(waiting).toBe(1);
    const reply = await busInvoke(await natsClient(engine.nats), name, [{}], { 'Invoq-Timeout-Ms': '1000' });
    expect(reply.data.code).toBe(code);
    expect((await bystander).code).toBe('invocation_stopped');
  });
});
