import { type JsonText, jsonList, jsonObject, toJson } from './json-text.ts';

/** A user's JSON text inside a reply of ours. Parsing it to put it there would round its large integers. */
export class Verbatim {
  readonly text: JsonText;

  constructor(text: JsonText) {
    this.text = text;
  }
}

/** `toJson` for plain data that may hold {@link Verbatim} parts. It is slower, and not for the per-call path. */
export function replyJson(value: unknown): JsonText {
  if (value instanceof Verbatim) return value.text;
  if (Array.isArray(value)) return jsonList(value.map(replyJson));
  if (typeof value !== 'object' || value === null) return toJson(value);
  const members = Object.entries(value).filter(([, member]) => member !== undefined);
  return jsonObject({}, Object.fromEntries(members.map(([key, member]) => [key, replyJson(member)])));
}
