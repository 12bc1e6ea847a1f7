import { ireCallOptions, readFields } from '@invoq/api';
import { isMapping } from '@invoq/config';
import { matchKeys } from '@invoq/input';
import {
  type CallOptions,
  headersFromOptions,
  type Invocation,
  InvoqError,
  type IreInvoke,
  JSON_NULL,
  jsonItems,
  jsonList,
  messageOf,
  optionsFromHeaders,
} from '@invoq/protocol';

const OPTION_NAMES = Object.keys(ireCallOptions.shape);

/** The call that a message asks for. `invoq::invoke [function, input, options]` is a call with options. */
export function invocationOf({ name, data }: IreInvoke): Invocation {
  if (name !== 'invoq::invoke') return { functionId: name, args: data, options: {} };
  const [target = JSON_NULL, input = JSON_NULL, options = JSON_NULL] = jsonItems(data);
  const functionId: unknown = JSON.parse(target);
  if (typeof functionId !== 'string') {
    throw new InvoqError(
      'validation_error',
      'function: must be a string; invoq::invoke takes [function, input, options]',
    );
  }
  return { functionId, args: jsonList([input]), options: optionsOf(JSON.parse(options) ?? {}) };
}

function optionsOf(given: unknown): CallOptions {
  try {
    if (!isMapping(given)) throw new Error('must be an object');
    // The headers' own names, such as `Invoq-Qos`, work too.
    const unprefixed = Object.entries(given).map(([key, value]) => [key.replace(/^invoq-/i, ''), value]);
    const fields = readFields(ireCallOptions, matchKeys(Object.fromEntries(unprefixed), OPTION_NAMES));
    // By way of headers, so that each value means exactly what it does on the bus.
    return optionsFromHeaders(headersFromOptions(fields as CallOptions) ?? []);
  } catch (error) {
    throw new InvoqError('validation_error', `options: ${messageOf(error)}`);
  }
}
