import { orAbsent, workerMetricsSchema } from '@invoq/protocol';
import { z } from 'zod';
import { slotsSchema } from '../handshake.ts';

const MAX_TEXT_LENGTH = 512;

/** These only describe a worker, so one that gets them wrong still serves. */
const label = orAbsent(z.string().transform((text) => text.slice(0, MAX_TEXT_LENGTH))).catch(undefined);

/** The `data` of a call to `engine::workers::register`. */
export const introductionSchema = z.object({
  name: label,
  description: label,
  runtime: label,
  version: label,
  os: label,
  isolation: label,
  pid: orAbsent(z.int()).catch(undefined),
  concurrency: orAbsent(slotsSchema),
  metrics: orAbsent(workerMetricsSchema.extend({ runtime: label })).catch(undefined),
  namespace: z.unknown().optional(),
});

/** A `registerservice` frame. It names a worker that has no other name. */
export const serviceSchema = z.object({ id: z.string().max(MAX_TEXT_LENGTH), name: label, description: label });
