import { type Failure, failure } from './failure.ts';
import { longerThan, nestsDeeperThan } from './json-text.ts';

export interface PayloadLimits {
  readonly maxPayloadBytes: number;
  readonly maxJsonDepth: number;
  readonly maxFunctionIdBytes: number;
}

export function payloadTooLarge(what: string, { maxPayloadBytes }: Pick<PayloadLimits, 'maxPayloadBytes'>): Failure {
  return failure('payload_too_large', `The ${what} exceeds the limit of ${maxPayloadBytes} bytes (max-payload-bytes)`);
}

/** Checks an argument list. Its own brackets count towards neither limit. */
export function checkArgs(args: string, limits: PayloadLimits): Failure | undefined {
  if (longerThan(args, limits.maxPayloadBytes + 2)) return payloadTooLarge('input', limits);
  return nestsDeeperThan(args, limits.maxJsonDepth + 1) ? tooDeep('input', limits) : undefined;
}

export function checkResult(result: string, limits: PayloadLimits): Failure | undefined {
  if (longerThan(result, limits.maxPayloadBytes)) return payloadTooLarge('result', limits);
  return nestsDeeperThan(result, limits.maxJsonDepth) ? tooDeep('result', limits) : undefined;
}

export function checkFunctionId(functionId: string, { maxFunctionIdBytes }: PayloadLimits): Failure | undefined {
  if (!longerThan(functionId, maxFunctionIdBytes)) return undefined;
  return failure(
    'validation_error',
    `The function id exceeds the limit of ${maxFunctionIdBytes} bytes (max-function-id-bytes)`,
  );
}

function tooDeep(what: 'input' | 'result', { maxJsonDepth }: PayloadLimits): Failure {
  return failure(
    what === 'input' ? 'validation_error' : 'execution_error',
    `The ${what} nests deeper than the limit of ${maxJsonDepth} levels (max-json-depth)`,
  );
}
