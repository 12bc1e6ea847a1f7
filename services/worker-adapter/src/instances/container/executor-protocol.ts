import {
  checkResult,
  failed,
  failure,
  JSON_NULL,
  type JsonText,
  jsonMembers,
  jsonObject,
  type Outcome,
  type PayloadLimits,
  parseJson,
  refused,
  succeeded,
} from '@invoq/protocol';
import type { Version } from '@invoq/registry';
import type { Task } from '../executor.ts';
import { HANDLER_DIR } from './create-args.ts';

const QUOTED_CHARACTERS = 200;

/** The body of `POST /invoke`. */
export function encodeRequest({ handler, code }: Version, { input, capture }: Task): JsonText {
  const fields = {
    Command: null,
    Handler: handler,
    HandlerDir: code ? HANDLER_DIR : '',
    ReturnOutput: Boolean(capture),
  };
  return jsonObject(fields, { Params: input });
}

/** Reads an image's answer, which may be anything at all. Keys match in any letter case, as they do in Go. */
export function decodeReply(status: number, body: string, limits: PayloadLimits): { outcome: Outcome; output: string } {
  const parsed = parseJson(body);
  const members = new Map(
    [...(parsed.ok ? jsonMembers(parsed.text) : [])].map(([key, text]) => [key.toLowerCase(), text]),
  );
  const success = members.get('success');
  if (success !== 'true' && success !== 'false') {
    const message = `The container answered ${status} without {Success, Result}: ${body.slice(0, QUOTED_CHARACTERS)}`;
    return { outcome: refused('execution_error', message), output: '' };
  }
  const [result, output] = [textOf(members.get('result')), textOf(members.get('output'))];
  if (success === 'true') return { outcome: outcomeOf(result, limits), output };
  const reason = textOf(members.get('error')) || result || 'The container reported that the call failed';
  return { outcome: refused('execution_error', reason.slice(0, 80 * QUOTED_CHARACTERS)), output };
}

/** A string's content. Any other value is its own JSON text, for images that do not wrap their result in a string. */
function textOf(member: JsonText = JSON_NULL): string {
  if (member === JSON_NULL) return '';
  return member.startsWith('"') ? JSON.parse(member) : member;
}

function outcomeOf(result: string, limits: PayloadLimits): Outcome {
  const excess = checkResult(result, limits);
  if (excess) return failed(excess);
  const parsed = parseJson(result.trim() || JSON_NULL);
  if (parsed.ok) return succeeded(parsed.text);
  return failed(failure('execution_error', `The container's Result is not JSON text: ${parsed.reason}`));
}
