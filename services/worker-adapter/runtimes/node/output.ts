import { writeSync } from 'node:fs';
import { Writable } from 'node:stream';
import { mark } from '../wire.ts';

const RAW_AGAIN = Buffer.from(mark('raw', 0));

/** Returns when the text has left the process, so that nothing printed is lost to an exit or an endless loop. */
export function writeFully(fd: number, bytes: Buffer): boolean {
  for (let sent = 0; sent < bytes.length; ) {
    try {
      sent += writeSync(fd, bytes, sent);
    } catch (error) {
      // A child process may have made the descriptor non-blocking. Any other error means that it is closed.
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') return false;
    }
  }
  return true;
}

/** Replaces `process.stdout` and `process.stderr` with streams that say which call is printing. */
export function markOutput(currentCall: () => number): void {
  for (const [name, fd] of [['stdout', 1] as const, ['stderr', 2] as const]) {
    const stream = new Writable({
      emitClose: false,
      write(text: Buffer, _encoding, done) {
        writeFully(1, Buffer.concat([Buffer.from(mark(name, currentCall())), text, RAW_AGAIN]));
        done();
      },
    });
    // As with Node's own, a pipeline into it does not end it for later calls.
    Object.assign(stream, { fd, end: endWithoutClosing });
    Object.defineProperty(process, name, { value: stream, configurable: true, enumerable: true, writable: true });
  }
}

function endWithoutClosing(this: Writable, text?: unknown): Writable {
  if (typeof text === 'string' || text instanceof Uint8Array) this.write(text);
  this.emit('finish');
  return this;
}

export function fence(kind: 'begin' | 'done', callId: number): void {
  const bytes = Buffer.from(mark(kind, callId));
  writeFully(1, bytes);
  writeFully(2, bytes);
}
