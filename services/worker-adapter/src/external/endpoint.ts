import { HEADER_NAME, HEADER_VALUE } from '@invoq/input';
import { MAX_DURATION_MS, orAbsent } from '@invoq/protocol';
import { z } from 'zod';

const variable = z.string().min(1, 'must name an environment variable');
const headerName = z.string().regex(HEADER_NAME, 'must be a header name');

const authSchema = z.discriminatedUnion('type', [
  z.object({ type: z.literal('bearer'), token_key: variable }),
  z.object({ type: z.literal('api_key'), header: headerName, value_key: variable }),
  z.object({ type: z.literal('hmac'), secret_key: variable }),
]);
/** Names the variable that holds a secret, never the secret. */
export type Auth = z.infer<typeof authSchema>;

const urlSchema = z
  .url({ protocol: /^https?$/, error: 'must be an http or https URL' })
  .transform((text) => new URL(text))
  .refine(({ username, password }) => username + password === '', 'must not hold credentials; use auth');

/** The `invocation` of a `registerfunction` frame. */
export const endpointSchema = z.object({
  url: urlSchema,
  method: orAbsent(
    z
      .string()
      .toUpperCase()
      .pipe(z.enum(['GET', 'POST', 'PUT', 'PATCH', 'DELETE'])),
  ),
  timeout_ms: orAbsent(z.number().positive().max(MAX_DURATION_MS)),
  headers: orAbsent(z.record(headerName, z.string().regex(HEADER_VALUE, 'must be one line of Latin-1 text'))),
  auth: orAbsent(authSchema),
});
export type Endpoint = z.infer<typeof endpointSchema>;
