import { InvoqError, messageOf } from '@invoq/protocol';
import { Cron } from 'croner';

/** The first tick after a moment, both as Unix time in milliseconds; undefined when there is none. */
export type Schedule = (afterMs: number) => number | undefined;

const invalid = (message: string) => new InvoqError('validation_error', message);

export function parseSchedule(expression: string, timezone: string | undefined): Schedule {
  const fields = expression.trim().split(/\s+/);
  const isNickname = /^@\w+$/.test(expression.trim());
  // Croner would take text with a colon for a single date.
  if (expression.includes(':') || !(isNickname || (fields.length >= 5 && fields.length <= 7))) {
    throw invalid('expression: must have 5 fields (minute first), 6 (second first) or 7 (year last)');
  }
  if (timezone !== undefined && !isTimezone(timezone)) {
    throw invalid(`timezone: '${timezone}' is not a time zone such as Europe/Rome`);
  }
  try {
    const zone = timezone === undefined ? { utcOffset: 0 } : { timezone };
    const cron = new Cron(fields.join(' '), { ...zone, sloppyRanges: true });
    return (afterMs) => cron.nextRun(new Date(afterMs))?.getTime();
  } catch (error) {
    throw invalid(`expression: ${messageOf(error).replace(/^CronPattern: /, '')}`);
  }
}

function isTimezone(timeZone: string): boolean {
  try {
    return Boolean(new Intl.DateTimeFormat('en', { timeZone }));
  } catch {
    return false;
  }
}
