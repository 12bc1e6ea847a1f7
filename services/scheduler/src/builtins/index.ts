import type { Platform } from '@invoq/platform';
import { failed, functionNotFound, type Invocation, type Outcome } from '@invoq/protocol';

/** Answers a call to a built-in function. It may throw an `InvoqError` instead. */
export type CallBuiltIn = (invocation: Invocation) => Promise<Outcome>;

export function createBuiltIns(_platform: Platform): CallBuiltIn {
  return async ({ functionId }) => failed(functionNotFound(functionId));
}
