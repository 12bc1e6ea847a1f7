import { type Failure, type FunctionOffer, failure, type JsonText, messageOf } from '@invoq/protocol';
import { compileFormat, type Validate } from './json-schema.ts';

type Side = 'request_format' | 'response_format';

/** A function's two formats. Each is compiled by the first call that needs it, so registering stays cheap. */
export class Formats {
  readonly #offer: FunctionOffer;
  readonly #compiled: Partial<Record<Side, Validate>> = {};

  constructor(offer: FunctionOffer) {
    this.#offer = offer;
  }

  check(side: Side, json: JsonText): Failure | undefined {
    const format = this.#offer[side];
    if (format === undefined) return undefined;
    this.#compiled[side] ??= compileOrRefuseAll(format);
    const fault = this.#compiled[side](JSON.parse(json));
    if (fault === undefined) return undefined;
    const what = side === 'request_format' ? 'input' : 'result';
    return failure('validation_error', `The ${what} does not match ${side}: ${fault}`);
  }
}

function compileOrRefuseAll(format: unknown): Validate {
  try {
    return compileFormat(format);
  } catch (error) {
    return () => `the format is not a usable JSON Schema (${messageOf(error)})`;
  }
}
