import { expect, it } from 'vitest';
import { tracesEndpoint } from './tracer.ts';

const BASE = { OTEL_EXPORTER_OTLP_ENDPOINT: 'http://collector:4318' };

it.each([
  [{}, undefined],
  [{ OTEL_EXPORTER_OTLP_ENDPOINT: ' ' }, undefined],
  [BASE, 'http://collector:4318/v1/traces'],
  [{ OTEL_EXPORTER_OTLP_ENDPOINT: 'https://collector/otlp/\r' }, 'https://collector/otlp/v1/traces'],
  [{ ...BASE, OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: 'http://spans/in' }, 'http://spans/in'],
  [{ ...BASE, OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: '' }, 'http://collector:4318/v1/traces'],
  [{ ...BASE, OTEL_SDK_DISABLED: 'TRUE' }, undefined],
  [{ ...BASE, OTEL_TRACES_EXPORTER: 'None' }, undefined],
])('reads %j as the endpoint %s', (env, endpoint) => {
  expect(tracesEndpoint(env)).toBe(endpoint);
});
