import { z } from 'zod';
import { decimal, instant, text } from './fields.ts';

const DAY_MS = 86_400_000;
const scope = z.enum(['admin', 'worker', 'invoke'], 'must be admin, worker or invoke');

/** `POST /tokens` */
export const tokenRequest = z.object({
  Scope: scope,
  Name: text()
    .regex(/^[A-Za-z0-9][\w.-]{0,62}$/, 'must be letters, digits, ., - and _')
    .optional()
    .describe('A named token can be a ServiceAccount'),
  Prefix: text().max(1024).default('').describe('Only functions whose id starts with this'),
  LifetimeMs: decimal(1, 3650 * DAY_MS).default(30 * DAY_MS),
});
export type TokenRequest = z.input<typeof tokenRequest>;

/** `GET /tokens` gives a list of these. */
export const tokenInfo = z.object({
  Id: z.string(),
  Name: z.string().optional(),
  Scope: scope,
  Prefix: z.string(),
  CreatedAt: instant,
  ExpiresAt: instant,
});
export type TokenInfo = z.infer<typeof tokenInfo>;

export const tokenReply = tokenInfo.extend({ Token: z.string().describe('Shown this once') });
export type TokenReply = z.infer<typeof tokenReply>;

/** `DELETE /tokens/{id}`, which takes a name too. */
export const revokeReply = z.object({ Revoked: z.string() });
export type RevokeReply = z.infer<typeof revokeReply>;
