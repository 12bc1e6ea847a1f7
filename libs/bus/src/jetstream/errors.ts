import { InvoqError, messageOf } from '@invoq/protocol';
import { ErrorCode, type NatsError } from 'nats';

/** The `err_code` values of the JetStream API that we act on. */
export const API_ERROR = {
  consumerNotFound: 10014,
  noMessage: 10037,
  notEnoughStorage: 10047,
  streamNotFound: 10059,
  wrongLastSequence: 10071,
  storeFailed: 10077,
  // A clustered stream gives this one while another write to the subject is in flight.
  wrongLastSequenceInFlight: 10164,
} as const;

export function isApiError(error: unknown, ...codes: number[]): boolean {
  return codes.includes((error as NatsError).api_error?.err_code ?? 0);
}

/** Turns the given API errors into `undefined`, for `.catch`. */
export function absentOn(...codes: number[]): (error: unknown) => undefined {
  return (error) => {
    if (isApiError(error, ...codes)) return undefined;
    throw error;
  };
}

export function storeFailure(error: unknown): InvoqError {
  if (error instanceof InvoqError) return error;
  const { code, api_error } = error as NatsError;
  if (code === ErrorCode.MaxPayloadExceeded) {
    return new InvoqError('payload_too_large', "The record exceeds the NATS server's max_payload");
  }
  // A fault of ours or of the client must not pass for an outage, which callers wait out.
  if (error instanceof TypeError || error instanceof DOMException)
    return new InvoqError('internal_error', error.message);
  const isSilent = code === ErrorCode.NoResponders || code === ErrorCode.Timeout;
  const cause = api_error?.description ?? (isSilent ? 'no answer; it may be off or have no quorum' : messageOf(error));
  return new InvoqError('unavailable', `JetStream is not available: ${cause}`);
}
