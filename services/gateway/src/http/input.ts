import { decodeText } from '@invoq/input';
import { InvoqError, type JsonText, messageOf, parseJson, toJson } from '@invoq/protocol';

function textOf(body: Buffer): string {
  try {
    return decodeText(body);
  } catch (error) {
    throw new InvoqError('validation_error', `Cannot read the body: ${messageOf(error)}`);
  }
}

/** A JSON body, whatever its `Content-Type`. An empty one is an empty object. */
export function jsonBody(body: Buffer): { text: JsonText; value: unknown } {
  const text = textOf(body);
  const parsed = parseJson(text);
  if (parsed.ok) return parsed;
  if (text.trim() === '') return { text: toJson({}), value: {} };
  throw new InvoqError('validation_error', `The body is not JSON: ${parsed.reason}`);
}

/** The input of a raw call: JSON text reaches the handler parsed, and any other text as a string. */
export function rawInput(body: Buffer): JsonText {
  const text = textOf(body);
  const parsed = parseJson(text);
  return parsed.ok ? parsed.text : toJson(text);
}
