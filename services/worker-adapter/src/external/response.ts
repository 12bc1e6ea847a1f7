import { decodeText } from '@invoq/input';
import { failed, JSON_NULL, messageOf, type Outcome, parseJson, succeeded } from '@invoq/protocol';

function readJson(body: Uint8Array) {
  try {
    return parseJson(decodeText(body).trim() || JSON_NULL);
  } catch (error) {
    return { ok: false, reason: messageOf(error) } as const;
  }
}

/** What an endpoint's answer means. `secret` is cut out of errors, since endpoints like to quote a bad key. */
export function outcomeOfResponse(status: number, body: Uint8Array, secret?: string): Outcome {
  const json = readJson(body);
  if (status < 300) {
    if (json.ok) return succeeded(json.text);
    return failed({
      code: 'invalid_response',
      message: `The endpoint answered ${status} with a body that is not JSON`,
    });
  }
  if (status < 400) {
    return failed({ code: 'http_error', message: `The endpoint answered ${status}, and redirects are not followed` });
  }
  const { code, message } = Object(json.ok ? Object(json.value).error : undefined) as Record<string, unknown>;
  const hidden = (text: unknown) =>
    typeof text !== 'string' ? '' : secret ? text.replaceAll(secret, '[secret]') : text;
  return failed({ code: hidden(code) || 'http_error', message: hidden(message) || `The endpoint answered ${status}` });
}
