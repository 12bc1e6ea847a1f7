import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { type ClientOptions, WebSocket } from 'ws';
import { onCleanup } from './cleanup.ts';
import { until } from './wait.ts';

// biome-ignore lint/suspicious/noExplicitAny: a test reads whatever fields the frame it expects has
export type Frame = Record<string, any>;

/** What it returns is the result. What it throws is the error, an `Error` as its message. */
export type FrameHandler = (input: Frame['data'], frame: Frame) => unknown;

/** A worker that speaks raw iii frames, and knows nothing of Invoq's code. */
export class IiiSocket {
  readonly webSocket: WebSocket;
  /** Frames that no handler or call has taken. Each has its raw `text`, which is not enumerable. */
  readonly frames: Frame[] = [];
  readonly seen = { calls: 0, running: 0, mostRunning: 0 };
  /** Resolves with the close code. */
  readonly closed: Promise<number>;
  id = '';
  reattachToken = '';
  readonly #handlers = new Map<string, FrameHandler>();
  readonly #calls = new Map<string, (reply: Frame) => void>();

  constructor(url: string, options: ClientOptions = {}) {
    this.webSocket = new WebSocket(url, options);
    this.webSocket.on('message', (data) => this.#receive(String(data))).on('error', () => {});
    this.closed = new Promise((resolve) => this.webSocket.once('close', resolve));
    onCleanup(() => this.webSocket.terminate());
  }

  /** A string is sent as it is. */
  send(...frames: (Frame | string)[]): void {
    for (const frame of frames) this.webSocket.send(typeof frame === 'string' ? frame : JSON.stringify(frame));
  }

  /** Waits for a frame of a type that has the given fields, and takes it out of `frames`. */
  next(type: string, fields: Frame = {}): Promise<Frame> {
    const matches = (frame: Frame) =>
      frame.type === type && Object.entries(fields).every(([key, value]) => frame[key] === value);
    return until(`a ${type} frame`, () => {
      const index = this.frames.findIndex(matches);
      return index === -1 ? undefined : this.frames.splice(index, 1)[0];
    });
  }

  /** Resolves when everything sent so far is in force on every node. */
  async sync(): Promise<void> {
    this.send({ type: 'ping' });
    await this.next('pong');
  }

  /** `fields` are more fields of the `registerfunction` frame. */
  register(id: string, handler: FrameHandler, fields: Frame = {}): void {
    this.#handlers.set(id, handler);
    this.send({ type: 'registerfunction', id, ...fields });
  }

  /** Makes the connection an SDK's. */
  introduce(data: Frame = {}): void {
    this.send({ type: 'invokefunction', function_id: 'engine::workers::register', data, action: { type: 'void' } });
  }

  /** Resolves with the `triggerregistrationresult`. */
  bind(type: string, functionId: string, config: unknown, fields: Frame = {}): Promise<Frame> {
    const frame = { id: randomUUID(), trigger_type: type, function_id: functionId, config, ...fields };
    this.send({ type: 'registertrigger', ...frame });
    return this.next('triggerregistrationresult', { id: frame.id });
  }

  /** Resolves with the `invocationresult`. */
  call(functionId: string, data: unknown = {}, fields: Frame = {}): Promise<Frame> {
    const frame = { invocation_id: randomUUID(), function_id: functionId, data, ...fields };
    this.send({ type: 'invokefunction', ...frame });
    return new Promise((resolve) => this.#calls.set(frame.invocation_id, resolve));
  }

  async close(): Promise<void> {
    this.webSocket.close();
    await this.closed;
  }

  #receive(text: string): void {
    const frame: Frame = Object.defineProperty(JSON.parse(text), 'text', { value: text });
    const handler = frame.type === 'invokefunction' ? this.#handlers.get(frame.function_id) : undefined;
    const onReply = frame.type === 'invocationresult' ? this.#calls.get(frame.invocation_id) : undefined;
    if (handler) void this.#answer(handler, frame);
    else if (onReply && this.#calls.delete(frame.invocation_id)) onReply(frame);
    else this.frames.push(frame);
  }

  async #answer(handler: FrameHandler, frame: Frame): Promise<void> {
    const reply = { type: 'invocationresult', invocation_id: frame.invocation_id, function_id: frame.function_id };
    this.seen.calls++;
    this.seen.mostRunning = Math.max(this.seen.mostRunning, ++this.seen.running);
    try {
      this.send({ ...reply, result: await handler(frame.data, frame) });
    } catch (error) {
      this.send({
        ...reply,
        error: error instanceof Error ? { code: 'execution_error', message: error.message } : error,
      });
    } finally {
      this.seen.running--;
    }
  }
}

export interface IiiWorkerOptions extends ClientOptions {
  /** Added to each `registerfunction` frame, such as `{ metadata: { timeout_ms: 100 } }`. */
  fields?: Frame;
  /** Introduces the worker as an SDK does, with this as the input. */
  sdk?: Frame;
  token?: string;
}

/** Connects to a worker port, and resolves once the handlers can be called through any node. */
export async function iiiWorker(
  url: string,
  handlers: Record<string, FrameHandler> = {},
  { fields, sdk, token, ...options }: IiiWorkerOptions = {},
): Promise<IiiSocket> {
  const worker = new IiiSocket(url, { ...(token && { headers: { authorization: `Bearer ${token}` } }), ...options });
  await once(worker.webSocket, 'open');
  for (const [id, handler] of Object.entries(handlers)) worker.register(id, handler, fields);
  if (sdk) worker.introduce(sdk);
  await worker.sync();
  ({ worker_id: worker.id, reattach_token: worker.reattachToken } = await worker.next('workerregistered'));
  return worker;
}
