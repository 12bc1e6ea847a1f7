import { InvalidArgumentError } from 'commander';

const UNIT_MS: Readonly<Record<string, number>> = {
  ms: 1,
  s: 1000,
  m: 60_000,
  min: 60_000,
  h: 3_600_000,
  d: 86_400_000,
  w: 604_800_000,
};

/** `250ms`, `1.5s` or `30d`, in milliseconds. A bare number is seconds, as in the API. */
export function durationMs(text: string): number {
  const [, amount, unit = 's'] = /^(\d+\.?\d*|\.\d+) ?(ms|s|min|m|h|d|w)?$/.exec(text.trim().toLowerCase()) ?? [];
  const ms = Math.ceil(Number((Number(amount) * (UNIT_MS[unit] ?? Number.NaN)).toFixed(6)));
  if (ms > 0 && Number.isSafeInteger(ms)) return ms;
  throw new InvalidArgumentError('It must be a time such as 250ms, 1.5s, 10m, 12h or 30d.');
}

export function wholeNumber(text: string): number {
  if (/^\d{1,15}$/.test(text.trim())) return Number(text);
  throw new InvalidArgumentError('It must be a whole number.');
}

/** A value that travels in an HTTP header. */
export function headerValue(text: string): string {
  if (/^[ -~]+$/.test(text)) return text;
  throw new InvalidArgumentError('It must be printable ASCII.');
}

/** For a flag that may be given several times. */
export const repeated = (text: string, earlier: readonly string[] = []) => [...earlier, text];
