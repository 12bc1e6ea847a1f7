import { functionIdSchema } from '@invoq/protocol';
import { z } from 'zod';
import { instant, text } from './fields.ts';

/** `POST /triggers` */
export const triggerRequest = z.object({
  Id: functionIdSchema.max(512).optional().describe('Replaces the lasting trigger that has this id'),
  Type: text()
    .trim()
    .min(1, 'must not be empty')
    .max(256)
    .describe("http, cron, subscribe, durable:subscriber or a worker's"),
  Function: functionIdSchema,
  Config: z.unknown().optional(),
  Metadata: z.unknown().optional(),
});
export type TriggerRequest = z.input<typeof triggerRequest>;

/** The answer to `POST /triggers` and `DELETE /triggers/{id}`. */
export const triggerReply = z.object({ Id: z.string() });
export type TriggerReply = z.infer<typeof triggerReply>;

/** `GET /triggers` gives a list of these. */
export const triggersQuery = z.object({ function: text().optional().describe("Only this function's") });
export const triggerInfo = z.object({
  Id: z.string(),
  Type: z.string(),
  Function: z.string(),
  Config: z.unknown(),
  Metadata: z.unknown().optional(),
  Worker: z.string().optional().describe('The worker whose connection it ends with; absent for a lasting trigger'),
  Area: z.string(),
  CreatedAt: instant.optional(),
});
export type TriggerInfo = z.infer<typeof triggerInfo>;
