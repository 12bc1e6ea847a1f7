import { type Logger, pino } from 'pino';

export type Log = Logger;

/** Readable on a terminal, JSON lines anywhere else. */
export async function createLog(level: string): Promise<Log> {
  if (!process.stdout.isTTY) return pino({ level, formatters: { level: (label) => ({ level: label }) } });
  const { default: pretty } = await import('pino-pretty');
  return pino({ level, base: undefined }, pretty({ sync: true, singleLine: true, translateTime: 'SYS:HH:MM:ss' }));
}
