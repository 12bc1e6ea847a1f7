import { once } from 'node:events';
import { Agent, type IncomingMessage, request } from 'node:http';
import { connect } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import type { Settings } from '@invoq/config';
import { failed, failure, messageOf, payloadTooLarge } from '@invoq/protocol';
import type { Version } from '@invoq/registry';
import { type Ending, type Executor, type ExecutorListener, outOfMemory, type Task } from '../executor.ts';
import { EXECUTOR_PORT } from './create-args.ts';
import type { ContainerEngine } from './engine.ts';
import { decodeReply, encodeRequest } from './executor-protocol.ts';

const HOST = '127.0.0.1';
const POLL_MS = 25;
const CONNECT_TIMEOUT_MS = 250;
/** Shorter than servers keep an idle connection, so that a call is not sent on one that is being closed. */
const IDLE_CONNECTION_MS = 1000;
/** When a connection breaks, how long to wait for the container's exit, which explains more. */
const EXIT_WAIT_MS = 2000;
const KILLED = 128 + 9;

export interface ContainerJob {
  readonly name: string;
  readonly version: Version;
  readonly settings: Settings;
  /** Where the engine runs. Podman leaves a file named `oom` there. */
  readonly folder: string;
}

/** A function in a container that has been created but not started. */
export class ContainerExecutor implements Executor {
  readonly gone: Promise<void>;
  readonly #job: ContainerJob;
  readonly #engine: ContainerEngine;
  readonly #listener: ExecutorListener;
  readonly #agent = new Agent({ keepAlive: true, timeout: IDLE_CONNECTION_MS });
  #port = 0;
  #isOver = false;
  #lastComplaint = '';
  #onKill = () => {};

  constructor(engine: ContainerEngine, job: ContainerJob, listener: ExecutorListener) {
    this.#engine = engine;
    this.#job = job;
    this.#listener = listener;
    const attached = engine.attach(job.name, job.folder);
    attached.stdout.setEncoding('utf8').on('data', (text: string) => listener.printed('stdout', text, undefined));
    attached.stderr.setEncoding('utf8').on('data', (text: string) => {
      this.#lastComplaint = text.trim().slice(-500);
      listener.printed('stderr', text, undefined);
    });
    const exited = new Promise<number | null>((resolve) => attached.once('close', resolve));
    const killed = new Promise<'killed'>((resolve) => {
      this.#onKill = () => resolve('killed');
    });
    this.gone = Promise.race([exited, killed]).then(async (how) => {
      this.#isOver = true;
      if (how !== 'killed') listener.failed(await this.#endingOf(how));
      // What cannot be removed now still bears the adapter's label, and goes with the rest at shutdown.
      await engine.run(['rm', '--force', '--volumes', job.name]).catch(() => {});
      attached.kill('SIGKILL');
      this.#agent.destroy();
    });
    void this.#awaitServer();
  }

  run(task: Task): void {
    this.#call(task).catch(async (error) => {
      await Promise.race([this.gone, delay(EXIT_WAIT_MS, undefined, { ref: false })]);
      if (this.#isOver) return;
      // The work may be going on, and only ending the container is sure to stop it.
      const message = `The container broke off the call: ${messageOf(error)}`;
      this.#listener.failed({ failure: failure('execution_error', message), culprit: task.id });
    });
  }

  kill(): void {
    this.#onKill();
  }

  async #call(task: Task): Promise<void> {
    const { version, settings } = this.#job;
    const body = Buffer.from(encodeRequest(version, task));
    const { traceparent, baggage, attempt = 1 } = task.options;
    const headers = {
      'Content-Type': 'application/json',
      'Content-Length': body.length,
      'Invoq-Request-Id': encodeURI(task.requestId),
      'Invoq-Attempt': attempt,
      ...(traceparent && { traceparent }),
      ...(baggage && /^[ -~]+$/.test(baggage) && { baggage }),
      ...(task.token && { 'Invoq-Token': task.token }),
    };
    const target = { host: HOST, port: this.#port, method: 'POST', path: '/invoke', headers, agent: this.#agent };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request(target, resolve).on('error', reject).end(body);
    });

    // The result is text inside a string, where escapes can treble its size.
    const mostBytes = 3 * (settings.maxPayloadBytes + settings.maxOutputBytes);
    const chunks: Buffer[] = [];
    let bytes = 0;
    for await (const chunk of response as AsyncIterable<Buffer>) {
      bytes += chunk.length;
      if (bytes > mostBytes) return this.#listener.answered(task.id, failed(payloadTooLarge('result', settings)));
      chunks.push(chunk);
    }
    const { outcome, output } = decodeReply(response.statusCode ?? 0, Buffer.concat(chunks).toString(), settings);
    task.capture?.add(output);
    if (output !== '') this.#listener.printed('stdout', output, task.requestId);
    this.#listener.answered(task.id, outcome);
  }

  async #awaitServer(): Promise<void> {
    for (let round = 1; !this.#isOver; round++) {
      await delay(POLL_MS * Math.min(Math.sqrt(round), 10));
      this.#port ||= await this.#publishedPort();
      if (this.#port && !this.#isOver && (await isServing(this.#port))) return this.#listener.loaded();
    }
  }

  async #publishedPort(): Promise<number> {
    const mapping = await this.#engine.run(['port', this.#job.name, EXECUTOR_PORT]).catch(() => '');
    return Number(/:(\d+)$/m.exec(mapping)?.[1] ?? 0);
  }

  async #endingOf(code: number | null): Promise<Ending> {
    const { name, version } = this.#job;
    const flagged = await this.#engine.run(['inspect', '--format={{.State.OOMKilled}}', name]).catch(() => '');
    if (flagged === 'true') return outOfMemory(version);
    if (code === KILLED) {
      // Engines do not always learn of the kernel's kill, so the likeliest cause is named.
      const message = `The function's container was killed, most likely for running out of memory: its limit is ${version.memoryMb} MB (MemoryMB)`;
      return { failure: failure('execution_error', message), errorType: 'OutOfMemory' };
    }
    const said = this.#lastComplaint && `: ${this.#lastComplaint}`;
    const message = `The function's container exited with code ${code}${said}`;
    return { failure: failure('execution_error', message), errorType: 'ProcessExit' };
  }
}

/** An engine's proxy accepts a connection before the server listens, and then drops it; a server waits for a request. */
async function isServing(port: number): Promise<boolean> {
  const socket = connect(port, HOST).on('error', () => {});
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(CONNECT_TIMEOUT_MS) });
    return await Promise.race([once(socket.resume(), 'close').then(() => false), delay(POLL_MS, true)]);
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}
