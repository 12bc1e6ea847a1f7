import { expect, it } from 'vitest';
import { headersFromOptions, optionsFromHeaders } from './invocation.ts';

it('sends no header for a default', () => {
  expect(headersFromOptions({ qos: undefined })).toBeUndefined();
  expect(
    optionsFromHeaders([
      ['Invoq-Offload', 'true'],
      ['Invoq-Async', 'false'],
      ['Invoq-Max-Response-Ms', '-1'],
    ]),
  ).toEqual({});
});

it('reads back what it writes, in any letter case', () => {
  const traceparent = '00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01';
  const options = {
    qos: 'performance',
    maxResponseMs: 12.5,
    offload: false,
    async: true,
    tag: 'v1',
    traceparent,
    baggage: 'a=é',
  };
  expect(optionsFromHeaders(headersFromOptions(options).map(([name, value]) => [name.toUpperCase(), value]))).toEqual(
    options,
  );
});

it('names the header at fault, but drops a broken trace', () => {
  expect(() => optionsFromHeaders([['invoq-timeout-ms', 'soon']])).toThrow('Invoq-Timeout-Ms: must be a number');
  expect(optionsFromHeaders([['traceparent', 'nonsense']])).toEqual({});
});
