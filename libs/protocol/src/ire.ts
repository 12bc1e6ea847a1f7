import type { Failure } from './failure.ts';
import { type JsonText, jsonMembers, parseJson, toJson } from './json-text.ts';

/** An id is kept as its JSON text, so that it is echoed exactly as it was given. */
export type IreId = JsonText;

export interface IreInvoke {
  readonly type: 'invoke';
  readonly id: IreId;
  readonly name: string;
  readonly data: JsonText;
}

export interface IreResponse {
  readonly type: 'response';
  readonly id: IreId;
  readonly name: 'success' | 'error';
  readonly data: JsonText;
}

export interface IreEvent {
  readonly type: 'event';
  readonly name: string;
  readonly data: JsonText;
}

/** `id` is set when the sender can be told; a broken response or event is never answered. */
export interface Malformed {
  readonly type: 'malformed';
  readonly id?: IreId;
  readonly reason: string;
}

export type IreMessage = IreInvoke | IreResponse | IreEvent | Malformed;

export function encodeInvoke(id: IreId | number, name: string, data: JsonText): string {
  return `{"type":"invoke","id":${id},"name":${JSON.stringify(name)},"data":${data}}`;
}

export function encodeSuccess(id: IreId, data: JsonText): string {
  return `{"type":"response","id":${id},"name":"success","data":${data}}`;
}

export function encodeError(id: IreId, failure: Failure): string {
  return `{"type":"response","id":${id},"name":"error","data":${toJson(failure)}}`;
}

export function encodeEvent(name: string, data: JsonText): string {
  return `{"type":"event","id":null,"name":${JSON.stringify(name)},"data":${data}}`;
}

/** Reads a message from anyone. Unknown properties are ignored, and an absent `data` is null. */
export function decodeIre(text: string): IreMessage {
  const parsed = parseJson(text);
  if (!parsed.ok) return { type: 'malformed', reason: `The message is not JSON: ${parsed.reason}` };
  const { type, id: idValue, name, data: dataValue } = Object(parsed.value) as Record<string, unknown>;
  const members = jsonMembers(parsed.text);
  const id = typeof idValue === 'string' || typeof idValue === 'number' ? members.get('id') : undefined;
  const data = members.get('data') ?? toJson(null);

  switch (type) {
    case 'invoke':
      if (id === undefined) return { type: 'malformed', reason: 'id: must be a string or a number' };
      if (typeof name !== 'string') return { type: 'malformed', id, reason: 'name: must be a string' };
      if (!Array.isArray(dataValue)) return { type: 'malformed', id, reason: 'data: must be a list of arguments' };
      return { type, id, name, data };
    case 'response':
      if (id === undefined) return { type: 'malformed', reason: 'id: must be a string or a number' };
      if (name !== 'success' && name !== 'error')
        return { type: 'malformed', reason: 'name: must be success or error' };
      return { type, id, name, data };
    case 'event':
      return typeof name === 'string' ? { type, name, data } : { type: 'malformed', reason: 'name: must be a string' };
    default:
      return { type: 'malformed', id, reason: 'type: must be invoke, response or event' };
  }
}

const INVOKE_START = '{"type":"invoke","id":';
const NAME_KEY = ',"name":';
const DATA_KEY = ',"data":';

/** Reads what {@link encodeInvoke} wrote in another Invoq process, without looking at the payload. */
export function decodeOwnInvoke(text: string): IreMessage {
  if (!text.startsWith(INVOKE_START)) return decodeIre(text);
  // A quote inside a JSON string is escaped, so neither key can occur inside the id or the name.
  const nameAt = text.indexOf(NAME_KEY, INVOKE_START.length);
  const dataAt = nameAt === -1 ? -1 : text.indexOf(DATA_KEY, nameAt);
  if (dataAt === -1) return decodeIre(text);
  const name = text.slice(nameAt + NAME_KEY.length, dataAt);
  return {
    type: 'invoke',
    id: text.slice(INVOKE_START.length, nameAt) as IreId,
    name: JSON.parse(name),
    data: text.slice(dataAt + DATA_KEY.length, -1) as JsonText,
  };
}
