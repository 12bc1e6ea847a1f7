/** A call that failed. A handler may throw one to give its caller a code of its own. */
export class InvoqError extends Error {
  override readonly name: string = 'InvoqError';
  /** Such as `overloaded`, `timeout` or `function_not_found`. */
  readonly code: string;
  /** With `overloaded`: when another try may succeed. */
  readonly retryAfterMs: number | undefined;
  /** The function's own stack, where known. */
  readonly stacktrace: string | undefined;

  constructor(code: string, message: string, details: { retryAfterMs?: number; stacktrace?: string } = {}) {
    super(message);
    this.code = code;
    this.retryAfterMs = details.retryAfterMs;
    this.stacktrace = details.stacktrace;
  }
}
