/** The output of one call, up to a limit. */
export class Capture {
  readonly #maxBytes: number;
  #text = '';
  #bytes = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  add(text: string): void {
    if (this.#bytes > this.#maxBytes) return;
    this.#text += text;
    this.#bytes += Buffer.byteLength(text);
  }

  get text(): string {
    if (this.#bytes <= this.#maxBytes) return this.#text;
    // Told that more may come, the decoder leaves out a character that was cut in two.
    const kept = new TextDecoder().decode(Buffer.from(this.#text).subarray(0, this.#maxBytes), { stream: true });
    return `${kept}\n[output cut at ${this.#maxBytes} bytes (max-output-bytes)]\n`;
  }
}
