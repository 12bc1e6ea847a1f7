import { readJson } from '@invoq/input';
import { failed, JSON_NULL, type Outcome, succeeded } from '@invoq/protocol';

/** What an endpoint's answer means. `secret` is cut out of errors, since endpoints like to quote a bad key. */
export function outcomeOfResponse(status: number, body: Uint8Array, secret?: string): Outcome {
  const json = readJson(body);
  if (status < 300) {
    if (json.ok) return succeeded(json.text);
    if (new TextDecoder().decode(body).trim() === '') return succeeded(JSON_NULL);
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
