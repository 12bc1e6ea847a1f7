import { InvoqError, toJson } from '@invoq/protocol';

/** Kept free in an announcement for the worker's profile and figures. */
const ENVELOPE_BYTES = 32 * 1024;
const MAX_REGISTRATIONS = 50_000;

/** Bounds what one worker registers. All of it travels in one message, which every Invoq process then keeps. */
export class Allowance {
  readonly #limitBytes: number;
  readonly #limitName: string;
  readonly #sizes = new Map<string, number>();
  #usedBytes = 0;

  constructor(maxRegistrationBytes: number, brokerMaxPayload: number) {
    this.#limitBytes = Math.min(maxRegistrationBytes, brokerMaxPayload - ENVELOPE_BYTES);
    this.#limitName =
      this.#limitBytes < maxRegistrationBytes ? "the NATS server's max_payload" : 'max-registration-bytes';
  }

  get usedBytes(): number {
    return this.#usedBytes;
  }

  /** Makes room for a registration, in place of any with the same key, or throws. */
  take(key: string, registration: unknown): void {
    const bytes = Buffer.byteLength(toJson(registration)) + 1;
    const usedBytes = this.#usedBytes - (this.#sizes.get(key) ?? 0) + bytes;
    if (usedBytes > this.#limitBytes) {
      const message = `The worker's registrations exceed the limit of ${this.#limitBytes} bytes (${this.#limitName})`;
      throw new InvoqError('payload_too_large', message);
    }
    if (this.#sizes.size >= MAX_REGISTRATIONS && !this.#sizes.has(key)) {
      throw new InvoqError('payload_too_large', `A worker may have at most ${MAX_REGISTRATIONS} registrations`);
    }
    this.#sizes.set(key, bytes);
    this.#usedBytes = usedBytes;
  }

  release(key: string): void {
    this.#usedBytes -= this.#sizes.get(key) ?? 0;
    this.#sizes.delete(key);
  }
}
