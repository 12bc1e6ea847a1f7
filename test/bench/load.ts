import { HttpConnection } from './http-client.ts';

export interface Sample {
  /** Correct answers a second. */
  rate: number;
  p50: number;
  p99: number;
  calls: number;
  wrong: number;
}

export interface Extent {
  ms: number;
  /** Stops earlier, after this many calls. */
  calls?: number;
}

export function percentile(values: ArrayLike<number>, fraction: number): number {
  const sorted = Float64Array.from(values).sort();
  return sorted[Math.min(sorted.length - 1, Math.floor(fraction * sorted.length))] ?? Number.NaN;
}

export type Caller = (done: (isCorrect: boolean) => void) => void;

/** Each caller makes one call after another. Only correct answers count. */
export async function closedLoop(
  callers: readonly Caller[],
  { ms, calls = Number.POSITIVE_INFINITY }: Extent,
): Promise<Sample> {
  const latencies: number[] = [];
  let wrong = 0;
  const startedAt = performance.now();
  const loop = (call: Caller) =>
    new Promise<void>((resolve) => {
      let sentAt = performance.now();
      call(function done(isCorrect) {
        const now = performance.now();
        if (isCorrect) latencies.push(now - sentAt);
        else wrong++;
        sentAt = now;
        if (now - startedAt < ms && latencies.length < calls) call(done);
        else resolve();
      });
    });
  await Promise.all(callers.map(loop));
  const rate = (1000 * latencies.length) / (performance.now() - startedAt);
  return { rate, p50: percentile(latencies, 0.5), p99: percentile(latencies, 0.99), calls: latencies.length, wrong };
}

export interface HttpWork {
  port: number;
  /** Sent in turn. */
  requests: readonly Buffer[];
  /** What a correct answer's body holds. */
  expected: string;
  shortestBody?: number;
}

export async function httpLoad(
  { port, requests, expected, shortestBody = 0 }: HttpWork,
  connections: number,
  extent: Extent,
): Promise<Sample> {
  const needle = Buffer.from(expected);
  const open = await Promise.all(Array.from({ length: connections }, () => HttpConnection.open(port)));
  let turn = 0;
  const callers = open.map(
    (connection): Caller =>
      (done) =>
        connection.send(requests[turn++ % requests.length] as Buffer, (status, body) =>
          done(status === 200 && body.length >= shortestBody && body.includes(needle)),
        ),
  );
  return closedLoop(callers, extent).finally(() => {
    for (const connection of open) connection.close();
  });
}
