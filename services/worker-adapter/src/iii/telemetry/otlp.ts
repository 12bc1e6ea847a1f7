import { type WorkerMetrics, workerMetricsSchema } from '@invoq/protocol';

/** Every item of the list under `key`, in each of `parents`. Telemetry of any other shape yields nothing. */
const itemsOf = (parents: readonly unknown[], key: string): Record<string, unknown>[] =>
  parents.flatMap((parent) => {
    const list: unknown = Object(parent)[key];
    return Array.isArray(list) ? list.map(Object) : [];
  });

function attributeOf(holder: unknown, key: string): string | undefined {
  const text: unknown = Object(itemsOf([holder], 'attributes').find((item) => item.key === key)?.value).stringValue;
  return typeof text === 'string' ? text : undefined;
}

const GAUGE_PREFIX = 'iii.worker.';

/** The figures in an OTLP metrics message, by worker id. The gauge `iii.worker.memory.rss` is `memory_rss`. */
export function workerMetricsOf(message: unknown, nowMs: number): Map<string, WorkerMetrics> {
  const byWorker = new Map<string, WorkerMetrics>();
  for (const { name, gauge } of itemsOf(itemsOf(itemsOf([message], 'resourceMetrics'), 'scopeMetrics'), 'metrics')) {
    if (typeof name !== 'string' || !name.startsWith(GAUGE_PREFIX)) continue;
    const field = name.slice(GAUGE_PREFIX.length).replaceAll('.', '_');
    if (field === 'runtime' || !Object.hasOwn(workerMetricsSchema.shape, field)) continue;
    for (const point of itemsOf([gauge], 'dataPoints')) {
      const workerId = attributeOf(point, 'worker.id');
      // OTLP JSON may write a 64-bit integer as text.
      const given = point.asDouble ?? point.asInt;
      const value = typeof given === 'string' || typeof given === 'number' ? Number(given) : Number.NaN;
      if (workerId === undefined || !Number.isFinite(value)) continue;
      byWorker.set(workerId, { ...byWorker.get(workerId), [field]: value, timestamp_ms: nowMs });
    }
  }
  return byWorker;
}

export interface LogLine {
  readonly level: 'trace' | 'debug' | 'info' | 'warn' | 'error';
  readonly message: string;
  readonly service: string | undefined;
  readonly trace_id: string | undefined;
}

/** OTLP has four severity numbers to a level, from 1. */
const LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'error'] as const;

export function logLinesOf(message: unknown): LogLine[] {
  return itemsOf([message], 'resourceLogs').flatMap((logs) =>
    itemsOf(itemsOf([logs], 'scopeLogs'), 'logRecords').flatMap(({ severityNumber, body, traceId }) => {
      const text: unknown = Object(body).stringValue;
      if (typeof text !== 'string') return [];
      const level = (typeof severityNumber === 'number' && LEVELS[Math.floor((severityNumber - 1) / 4)]) || 'info';
      const trace_id = typeof traceId === 'string' && /^[\da-f]{32}$/.test(traceId) ? traceId : undefined;
      return { level, message: text, service: attributeOf(logs.resource, 'service.name')?.slice(0, 256), trace_id };
    }),
  );
}
