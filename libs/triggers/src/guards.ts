import type { JsonText } from '@invoq/protocol';

/** Only a literal `false` from a condition function stops a call. One that fails stops it too. */
export function conditionHolds(result: JsonText): boolean {
  return result.trim() !== 'false';
}
