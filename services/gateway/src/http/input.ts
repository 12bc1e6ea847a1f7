import { decodeText, readJson } from '@invoq/input';
import { InvoqError, isJson, type JsonText, messageOf, toJson } from '@invoq/protocol';

export function textOf(body: Buffer): string {
  try {
    return decodeText(body);
  } catch (error) {
    throw new InvoqError('validation_error', `Cannot read the body: ${messageOf(error)}`);
  }
}

/** A JSON body, whatever its `Content-Type`. An empty one is an empty object. */
export function jsonBody(body: Buffer | string): { text: JsonText; value: unknown } {
  const text = typeof body === 'string' ? body : textOf(body);
  const parsed = readJson(text);
  if (parsed.ok) return parsed;
  if (text.trim() === '') return { text: toJson({}), value: {} };
  throw new InvoqError('validation_error', `The body is not JSON: ${parsed.reason}`);
}

/** The input of a raw call: JSON text reaches the handler parsed, and any other text as a string. */
export function rawInput(body: Buffer): JsonText {
  const text = textOf(body);
  return isJson(text) ? text : toJson(text);
}
