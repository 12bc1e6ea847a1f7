import type { Platform } from '@invoq/platform';

/** What the doors of one gateway stand on. */
export interface Gateway extends Platform {
  /** Filled in once the ports are open. */
  readonly addresses: { api: string; http: string };
  /** Aborts when the drain begins. Whatever would otherwise stay open, such as a stream, ends then. */
  readonly draining: AbortSignal;
}
