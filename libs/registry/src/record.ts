import { describeIssues, InvoqError, parseJson } from '@invoq/protocol';
import { z } from 'zod';

/** The format of every record this release stores. A change of shape needs a new number and a migration here. */
export const FORMAT = 1;

export const formatSchema = z.literal(FORMAT);

/** Throws rather than guess, so that a record from a newer release is never overwritten or half read. */
export function decodeRecord<T>(schema: z.ZodType<T>, text: string): T {
  const json = parseJson(text);
  if (!json.ok) throw new InvoqError('internal_error', `The stored record is not JSON: ${json.reason}`);
  const { format } = Object(json.value) as { format?: unknown };
  if (format !== FORMAT) {
    throw new InvoqError('internal_error', `The stored record has format ${format}; this release reads ${FORMAT}`);
  }
  const parsed = schema.safeParse(json.value);
  if (parsed.success) return parsed.data;
  throw new InvoqError('internal_error', `The stored record is damaged: ${describeIssues(parsed.error)}`);
}
