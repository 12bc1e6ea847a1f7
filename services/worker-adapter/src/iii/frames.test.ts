import { failure, InvoqError, jsonMembers, toJson } from '@invoq/protocol';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { invocationOf } from './calls/call-frame.ts';
import { decodeFrame, type Frame, invokeFrame, refusalFrame } from './frames.ts';
import { logLinesOf, workerMetricsOf } from './telemetry/otlp.ts';

const frameOf = (value: object) => decodeFrame(Buffer.from(toJson(value))) as Frame;
const any = fc.jsonValue({ maxDepth: 2 });
const text = fc.string({ unit: 'grapheme', minLength: 1 });

it('reads back any call that it writes', () => {
  const traceparent = '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01';
  const property = fc.property(text, any, (functionId, data) => {
    const written = invokeFrame('id', functionId, toJson(data), undefined, { traceparent, baggage: 'a="b"' });
    const frame = decodeFrame(Buffer.from(written)) as Frame;
    const options = { traceparent, baggage: 'a="b"' };
    expect(invocationOf(frame, jsonMembers(frame.text))).toEqual({ functionId, args: toJson([data]), options });
  });
  fc.assert(property, { seed: 1 });
});

it('reads any frame as a call or refuses it, in valid JSON', () => {
  const metadata = fc.oneof(any, fc.record({ 'Invoq-Qos': any, 'invoq-timeout-ms': any }));
  const fields = { type: any, id: any, invocation_id: any, function_id: fc.oneof(text, any), action: any, metadata };
  const property = fc.property(fc.record(fields, { requiredKeys: [] }), (value) => {
    const frame = frameOf(value);
    expect(JSON.parse(refusalFrame(frame, failure('validation_error', 'no')) ?? '{}')).toBeTypeOf('object');
    try {
      invocationOf(frame, jsonMembers(frame.text));
    } catch (error) {
      expect(error).toBeInstanceOf(InvoqError);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

it('finds only numbers and text in telemetry of any shape', () => {
  const listOf = (item: fc.Arbitrary<unknown>) => fc.oneof(any, fc.array(fc.oneof(any, item), { maxLength: 3 }));
  const nest = (keys: string[], leaf: fc.Arbitrary<unknown>) =>
    keys.reduceRight((inner, key) => fc.record({ [key]: listOf(inner) }), leaf);
  const attributes = fc.constant([{ key: 'worker.id', value: { stringValue: 'w' } }]);
  const gauge = nest(['dataPoints'], fc.record({ attributes, asDouble: any }));
  const metrics = nest(
    ['resourceMetrics', 'scopeMetrics', 'metrics'],
    fc.record({ name: fc.constant('iii.worker.memory.rss'), gauge }),
  );
  const logs = nest(
    ['resourceLogs', 'scopeLogs', 'logRecords'],
    fc.record({ severityNumber: any, body: fc.record({ stringValue: any }) }),
  );
  const property = fc.property(metrics, logs, (figures, lines) => {
    for (const { memory_rss } of workerMetricsOf(figures, 0).values()) expect(Number.isFinite(memory_rss)).toBe(true);
    for (const line of logLinesOf(lines))
      expect(line).toMatchObject({ level: expect.any(String), message: expect.any(String) });
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});
