import { invokeRequest, readFields } from '@invoq/api';
import { foldKey } from '@invoq/input';
import { type CallOptions, type JsonText, jsonMembers, toJson } from '@invoq/protocol';
import { jsonBody } from '../http/input.ts';

const NO_PARAMS = toJson({});

/** The text of a field, by the rule of `readFields`: any letter case, the last one wins, and null is absent. */
export function fieldText(members: ReadonlyMap<string, JsonText>, name: string): JsonText | undefined {
  const wanted = foldKey(name);
  const text = [...members].findLast(([key]) => foldKey(key) === wanted)?.[1];
  return text === 'null' ? undefined : text;
}

/** Reads the body of `/invoke`. `Params` is cut out as text. */
export function readInvokeBody(body: Buffer): { params: JsonText; options?: CallOptions } {
  const { text, value } = jsonBody(body);
  const members = jsonMembers(text);
  const alone = members.size === 1 ? members.get('Params') : undefined;
  if (alone?.startsWith('{')) return { params: alone };

  const fields = readFields(invokeRequest, value);
  const options: CallOptions = {};
  if (!fields.CanDoOffloading) options.offload = false;
  if (fields.Async) options.async = true;
  if (fields.QoSClass !== 0) options.qos = String(fields.QoSClass);
  if (fields.QoSMaxRespT > 0) options.maxResponseMs = fields.QoSMaxRespT * 1000;
  if (fields.ReturnOutput) options.returnOutput = true;
  return { params: fieldText(members, 'Params') ?? NO_PARAMS, options };
}
