import { once } from 'node:events';
import { connect, type Socket } from 'node:net';

export function post(path: string, body: string): Buffer {
  const head = `POST ${path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\nContent-Length: ${Buffer.byteLength(body)}`;
  return Buffer.from(`${head}\r\n\r\n${body}`);
}

/** The body is only valid during the call. */
export type OnResponse = (status: number, body: Buffer) => void;

const readBuffer = Buffer.allocUnsafe(2 * 1024 * 1024);
const HEAD_END = Buffer.from('\r\n\r\n');

/** One keep-alive connection with one request at a time. It shares the cores with what it measures, so it is spare. */
export class HttpConnection {
  readonly #socket: Socket;
  #onResponse: OnResponse | undefined;
  #partial: Buffer | undefined;
  #filled = 0;

  constructor(port: number) {
    const onread = {
      buffer: readBuffer,
      callback: (bytes: number) => this.#read(readBuffer.subarray(0, bytes)) ?? true,
    };
    this.#socket = connect({ host: '127.0.0.1', port, noDelay: true, onread });
    this.#socket.on('error', () => {}).on('close', () => this.#finish(0, Buffer.alloc(0)));
  }

  static async open(port: number): Promise<HttpConnection> {
    const connection = new HttpConnection(port);
    await once(connection.#socket, 'connect');
    return connection;
  }

  send(request: Buffer, onResponse: OnResponse): void {
    if (this.#socket.destroyed) throw new Error('The server closed a connection');
    this.#onResponse = onResponse;
    this.#socket.write(request);
  }

  close(): void {
    this.#onResponse = undefined;
    this.#socket.destroy();
  }

  #read(chunk: Buffer): undefined {
    if (this.#partial) {
      this.#filled += chunk.copy(this.#partial, this.#filled);
      if (this.#filled === this.#partial.length) this.#deliver(this.#partial);
      return;
    }
    // On loopback a head is never split.
    const bodyAt = chunk.indexOf(HEAD_END) + HEAD_END.length;
    const length = /content-length: (\d+)/i.exec(chunk.toString('latin1', 0, bodyAt))?.[1];
    if (length === undefined) throw new Error(`A response has no Content-Length: ${chunk.subarray(0, 200)}`);
    if (chunk.length >= bodyAt + Number(length)) return void this.#deliver(chunk, bodyAt);
    this.#partial = Buffer.allocUnsafe(bodyAt + Number(length));
    this.#filled = chunk.copy(this.#partial);
  }

  #deliver(response: Buffer, bodyAt = response.indexOf(HEAD_END) + HEAD_END.length): void {
    this.#partial = undefined;
    this.#finish(Number(response.toString('latin1', 9, 12)), response.subarray(bodyAt));
  }

  #finish(status: number, body: Buffer): void {
    const onResponse = this.#onResponse;
    this.#onResponse = undefined;
    onResponse?.(status, body);
  }
}
