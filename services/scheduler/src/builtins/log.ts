import { traceIdOf } from '@invoq/telemetry';
import { z } from 'zod';
import { builtIn, optionalText } from './built-in.ts';

const LEVELS = ['trace', 'debug', 'info', 'warn', 'error'] as const;

const entry = z.object({
  message: z.string(),
  data: z.unknown().optional(),
  trace_id: optionalText,
  span_id: optionalText,
  service_name: optionalText,
});

export const logBuiltIns = Object.fromEntries(
  LEVELS.map((level) => [
    `engine::log::${level}`,
    builtIn(`Write to the scheduler's log at the level ${level}`, entry, ({ log }, { input, options }) => {
      const { message, service_name: service, trace_id = traceIdOf(options.traceparent), ...rest } = input;
      log[level]({ source: 'worker', service, trace_id, ...rest }, message);
    }),
  ]),
);
