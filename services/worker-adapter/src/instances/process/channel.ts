import type { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { parseJson } from '@invoq/protocol';
import type { Assignment, CallHeader, Thrown } from '../../../runtimes/wire.ts';
import type { Task } from '../executor.ts';

export type Frame =
  | { readonly kind: 'loaded' }
  | { readonly kind: 'result'; readonly id: number; readonly durationMs: number; readonly text: string }
  | { readonly kind: 'error' | 'fatal'; readonly id: number; readonly durationMs: number; readonly thrown: Thrown }
  | { readonly kind: 'late'; readonly id: number }
  | { readonly kind: 'garbled' };

const HEAD = /^(result|error|fatal) (\d{1,15}) (\d{1,15}(?:\.\d{1,3})?) /;

/** The function shares its process with the runtime, so a line may be anything at all. */
export function decodeFrame(line: string): Frame {
  const head = HEAD.exec(line);
  if (!head && /^late \d{1,15}$/.test(line)) return { kind: 'late', id: Number(line.slice('late '.length)) };
  if (!head) return { kind: line === 'loaded' ? 'loaded' : 'garbled' };
  const kind = head[1] as 'result' | 'error' | 'fatal';
  const id = Number(head[2]);
  const durationMs = Number(head[3]);
  const text = line.slice(head[0].length);
  if (kind === 'result') return { kind, id, durationMs, text };
  const parsed = parseJson(text);
  const { type, message, stack } = Object(parsed.ok && parsed.value) as Record<string, unknown>;
  if (typeof type !== 'string' || typeof message !== 'string') return { kind: 'garbled' };
  return { kind, id, durationMs, thrown: { type, message, stack: typeof stack === 'string' ? stack : undefined } };
}

/** Returns a function that takes text in pieces cut anywhere. Of a line, about `maxLength` is kept at most. */
export function lineReader(maxLength: number, onLine: (line: string) => void): (piece: string) => void {
  let partial = '';
  const extended = (more: string) => (partial.length > maxLength ? partial : partial + more);
  return (piece) => {
    let start = 0;
    for (let end = piece.indexOf('\n'); end !== -1; end = piece.indexOf('\n', start)) {
      const line = extended(piece.slice(start, end));
      partial = '';
      start = end + 1;
      onLine(line);
    }
    partial = extended(piece.slice(start));
  };
}

/** Room for a frame's head, and for an error's message and stack with every character escaped. */
const FRAME_ALLOWANCE = 256 * 1024;

interface Pipes {
  readonly calls: Writable;
  readonly answers: Socket;
}

/** The adapter's end of the channel to a runtime. */
export class Channel {
  readonly #calls: Writable;
  readonly #answers: Socket;
  #unsent = '';

  constructor({ calls, answers }: Pipes, maxResultBytes: number, onFrame: (frame: Frame) => void) {
    this.#calls = calls;
    this.#answers = answers;
    const read = lineReader(maxResultBytes + FRAME_ALLOWANCE, (line) => onFrame(decodeFrame(line)));
    answers.setEncoding('utf8').on('data', read);
  }

  get isReadToEnd(): boolean {
    return this.#answers.readableEnded;
  }

  /** Call it from a timer. A round of I/O reads only so much, so it waits for one that finds nothing. */
  whenCaughtUp(then: () => void): void {
    const { bytesRead } = this.#answers;
    setImmediate(() => {
      if (this.#answers.destroyed) return;
      if (this.#answers.bytesRead === bytesRead) then();
      else this.whenCaughtUp(then);
    });
  }

  assign(assignment: Assignment): void {
    this.#calls.write(`${JSON.stringify(assignment)}\n`);
  }

  /** Calls that arrive together leave in one write. */
  send({ id, requestId, timeoutMs, capture, options, token, input }: Task, startBy: number | undefined): void {
    const { attempt, traceparent, baggage } = options;
    const fenced = capture && true;
    const header: CallHeader = { id, requestId, timeoutMs, fenced, startBy, attempt, traceparent, baggage, token };
    if (this.#unsent === '') process.nextTick(this.#flush);
    // In valid JSON a line break is only ever white space.
    this.#unsent += `${JSON.stringify(header)}\t${input.includes('\n') ? input.replaceAll('\n', ' ') : input}\n`;
  }

  readonly #flush = (): void => {
    this.#calls.write(this.#unsent);
    this.#unsent = '';
  };
}
