import type { IncomingMessage } from 'node:http';

/**
 * Collects a request's body. `onBody` gets undefined as soon as the body is known to exceed `limitBytes`; what is
 * still to come is then thrown away unread. It is not called at all when the client leaves first.
 */
export function readBody(
  request: IncomingMessage,
  limitBytes: number,
  onBody: (body: Buffer | undefined) => void,
): void {
  if (Number(request.headers['content-length']) > limitBytes) return onBody(undefined);
  const chunks: Buffer[] = [];
  let bytes = 0;
  const onEnd = () => onBody(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks, bytes));
  const onData = (chunk: Buffer) => {
    bytes += chunk.length;
    if (bytes <= limitBytes) return void chunks.push(chunk);
    request.off('data', onData).off('end', onEnd);
    onBody(undefined);
  };
  request.on('data', onData).on('end', onEnd);
}
