import { AsyncLocalStorage } from 'node:async_hooks';
import { Socket } from 'node:net';
import { ANSWERS_FD, type Assignment, CALLS_FD, type CallHeader, type Thrown } from '../wire.ts';
import { describeThrown, type Handler, loadHandler } from './handler.ts';
import { fence, markOutput, writeFully } from './output.ts';

/** A finished call waits for others to share its write, but not behind a call that computes for longer than this. */
const LONGEST_BATCH_MS = 1;

// Kept before the function's code can replace them.
const { parse, stringify } = JSON;
const exit = process.exit.bind(process);
const soon = setImmediate;
const { nextTick, uptime } = process;
const systemClockNs = process.hrtime.bigint;

/** Not `performance.now`, whose module takes a millisecond to load. */
const nowMs = () => uptime() * 1000;

const channel = new Socket({ fd: CALLS_FD, writable: false }).setEncoding('utf8');
const calls = new AsyncLocalStorage<number>();
const currentCall = () => calls.getStore() ?? 0;

let unsent = '';
let unsentSince = 0;
let isEnding = false;

/** No call may begin after an answer that was lost: the adapter would take it for one that is still waiting. */
function write(lines: string): void {
  if (!writeFully(ANSWERS_FD, Buffer.from(lines))) exit(1);
}

function flush(): void {
  if (unsent !== '') write(unsent);
  unsent = '';
}

function sendWithOthers(answer: string): void {
  if (unsent === '') {
    unsentSince = nowMs();
    soon(flush);
  }
  unsent += answer;
}

/** Each call begins when the answer before it has left the process; see `CallHeader.startBy`. */
function oneAtATime(begin: (line: string) => void): { take(line: string): void; send(answer: string): void } {
  const lines: string[] = [];
  const next = () => {
    lines.shift();
    if (lines[0] !== undefined) begin(lines[0]);
  };
  return {
    take: (line) => lines.push(line) === 1 && begin(line),
    send(answer) {
      write(answer);
      nextTick(next);
    },
  };
}

function sayFatal(thrown: Thrown): void {
  if (isEnding) return;
  isEnding = true;
  writeFully(ANSWERS_FD, Buffer.from(`${unsent}fatal ${currentCall()} 0 ${stringify(thrown)}\n`));
}

function crash(error: unknown): void {
  sayFatal(describeThrown(error));
  exit(1);
}

function encodeResult(result: unknown): string {
  try {
    if (typeof result === 'function' || typeof result === 'symbol') throw new Error(`it is a ${typeof result}`);
    return stringify(result) ?? 'null';
  } catch (error) {
    throw new TypeError(`The result cannot be turned into JSON: ${describeThrown(error).message}`);
  }
}

function serve(handler: Handler, { functionName, functionVersion, memoryLimitInMB, concurrency }: Assignment) {
  async function run({ id, requestId, timeoutMs, fenced, startBy, ...more }: CallHeader, input: string): Promise<void> {
    if (startBy !== undefined && Number(systemClockNs()) / 1e6 > startBy) return send(`late ${id}\n`);
    if (fenced) fence('begin', id);
    const startedAt = nowMs();
    if (unsent !== '' && startedAt - unsentSince > LONGEST_BATCH_MS) flush();
    const context = {
      requestId,
      functionName,
      functionVersion,
      memoryLimitInMB,
      attempt: 1,
      ...more,
      getRemainingTimeInMillis: () => Math.max(0, Math.floor(startedAt + timeoutMs - nowMs())),
    };
    let kind = 'result';
    let body: string;
    try {
      const returned = handler(parse(input), context);
      body = encodeResult(typeof Object(returned).then === 'function' ? await returned : returned);
    } catch (error) {
      kind = 'error';
      body = stringify(describeThrown(error));
    }
    const endedAt = nowMs();
    if (fenced) fence('done', id);
    send(`${kind} ${id} ${(endedAt - startedAt).toFixed(3)} ${body}\n`);
  }

  function begin(line: string): void {
    const tab = line.indexOf('\t');
    const header: CallHeader = parse(line.slice(0, tab));
    calls.run(header.id, run, header, line.slice(tab + 1));
  }

  const { take, send } = concurrency === 1 ? oneAtATime(begin) : { take: begin, send: sendWithOthers };
  onLine = take;
  write('loaded\n');
}

async function accept(assignment: Assignment): Promise<void> {
  for (const [name, value] of assignment.env) process.env[name] = value;
  process.chdir(assignment.folder);
  serve(await loadHandler(assignment), assignment);
}

let onLine = (line: string): void => void accept(parse(line)).catch(crash);
let partial = '';

channel.on('data', (text: string) => {
  let start = 0;
  for (let end = text.indexOf('\n'); end !== -1; end = text.indexOf('\n', start)) {
    const line = partial + text.slice(start, end);
    partial = '';
    start = end + 1;
    onLine(line);
  }
  partial += text.slice(start);
});
// The adapter is gone. An error is followed by `close`.
channel.on('error', () => {}).on('close', () => exit(0));

markOutput(currentCall);
process.on('uncaughtException', (error) => {
  // A function that listens for these itself has chosen to go on.
  if (process.listenerCount('uncaughtException') === 1) crash(error);
});
process.on('exit', (code) =>
  sayFatal({ type: 'ProcessExit', message: `The function's process exited with code ${code}` }),
);
