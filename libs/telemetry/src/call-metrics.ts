import type { ErrorCode, Outcome } from '@invoq/protocol';
import type { Metrics } from './metrics.ts';

const OUTCOME_LABELS: Readonly<Record<ErrorCode, true>> = {
  validation_error: true,
  unauthorized: true,
  forbidden: true,
  function_not_found: true,
  payload_too_large: true,
  overloaded: true,
  execution_error: true,
  timeout: true,
  invocation_stopped: true,
  missing_env_var: true,
  internal_error: true,
  unavailable: true,
};

/** Workers invent codes, so theirs share one label. */
function outcomeLabel(outcome: Outcome): string {
  if (outcome.ok) return 'success';
  return Object.hasOwn(OUTCOME_LABELS, outcome.failure.code) ? outcome.failure.code : 'execution_error';
}

/** Pass undefined for a function that is not known to exist: callers must not be able to create series. */
export type RecordCall = (functionId: string | undefined, qos: string, outcome: Outcome, elapsedMs: number) => void;

/** `invoq_<subsystem>_calls_total` and `invoq_<subsystem>_call_duration_seconds`. */
export function callMetrics(metrics: Metrics, subsystem: string): RecordCall {
  const calls = metrics.counter(`${subsystem}_calls_total`, 'Calls answered', ['function', 'class', 'outcome']);
  const durations = metrics.histogram(`${subsystem}_call_duration_seconds`, 'Time from arrival to answer', [
    'function',
    'class',
  ]);
  return (functionId = '', qos, outcome, elapsedMs) => {
    const label = metrics.functionLabel(functionId);
    calls.inc({ function: label, class: qos, outcome: outcomeLabel(outcome) });
    durations.observe({ function: label, class: qos }, elapsedMs / 1000);
  };
}
