import type { Platform } from '@invoq/platform';
import { type CallOptions, InvoqError, type JsonText, orAbsent, replyJson, validated } from '@invoq/protocol';
import { z } from 'zod';

export interface BuiltInCall<Input> {
  readonly input: Input;
  /** The input as it was sent, for the parts that must pass through unchanged. */
  readonly text: JsonText;
  readonly options: CallOptions;
}

export interface BuiltIn {
  readonly description: string;
  readonly input: z.ZodType;
  /** Throws an `InvoqError` to fail. */
  run(platform: Platform, text: JsonText, options: CallOptions): Promise<JsonText>;
}

/** No input is the same as an empty object. */
export function builtIn<Input>(
  description: string,
  input: z.ZodType<Input>,
  run: (platform: Platform, call: BuiltInCall<Input>) => unknown,
): BuiltIn {
  return {
    description,
    input,
    run: async (platform, text, options) =>
      replyJson(await run(platform, { input: validated(input, JSON.parse(text) ?? {}), text, options })),
  };
}

export const optionalText = orAbsent(z.string());

export const listQuery = z.object({
  search: optionalText,
  worker: optionalText,
  include_internal: orAbsent(z.boolean()),
});

/** Whether any of the texts holds `search`, in any letter case. */
export function mentions(search: string | undefined, ...texts: (string | null | undefined)[]): boolean {
  return search === undefined || texts.some((text) => text?.toLowerCase().includes(search.toLowerCase()));
}

/** iii's code for an `info` call that finds nothing. */
export function notFound(what: string, id: string): InvoqError {
  return new InvoqError({ code: 'NOT_FOUND', message: `There is no ${what} '${id}'` });
}

/** The `worker_name` of what no worker brought: built-ins, uploaded code and lasting triggers. */
export const ENGINE_NAME = 'invoq';
