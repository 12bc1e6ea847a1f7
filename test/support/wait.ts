import { setTimeout as delay } from 'node:timers/promises';

/** Polls until the condition gives something truthy, and returns that. A throw counts as "not yet". */
export async function until<T>(what: string, condition: () => T | Promise<T>, timeoutMs = 30_000) {
  const endsAt = performance.now() + timeoutMs;
  let cause: unknown;
  while (performance.now() < endsAt) {
    try {
      const value = await condition();
      if (value) return value;
    } catch (error) {
      cause = error;
    }
    await delay(20);
  }
  throw new Error(`Gave up waiting for ${what}`, { cause });
}

/** A promise that a test opens by hand, to hold a function for exactly as long as it needs. */
export function gate() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}
