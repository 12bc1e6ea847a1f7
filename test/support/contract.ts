import { beforeAll, describe, expect, it } from 'vitest';
import { invoke, request } from './api.ts';
import { DOORS } from './doors.ts';
import type { Engine } from './engine.ts';
import { type Kind, SHORT_TIMEOUT_MS } from './kinds.ts';
import { busInvoke, natsClient } from './nats.ts';

const TRACE_ID = '4bf92f3577b34da6a3ce929d0e0e4736';

/** What holds for every kind of function, through every door. */
export function describeContract({ kind, offer }: Kind, engineOf: () => Engine): void {
  describe(kind, () => {
    const name = `${kind}::größe/v1.*`;
    let engine: Engine;

    beforeAll(async () => {
      engine = engineOf();
      await offer(engine, name);
    });

    it.each(DOORS)('answers, fails and times out through $door', async ({ call }) => {
      const input = {
        text: 'é 😀 "quoted" \\ \n \u2028',
        nested: [1.5, null, { deep: true }],
        ['__proto__']: { a: 1 },
      };
      const [echo, failure, timeout] = await Promise.all([
        call(engine, name, JSON.stringify(input)),
        call(engine, name, '{"fail":"out of stock"}'),
        call(engine, `${name}-hasty`, '{"hang":true}'),
      ]);
      expect(JSON.stringify(echo.result), echo.text).toBe(JSON.stringify(input));
      expect(failure).toEqual({ code: 'execution_error', text: expect.stringContaining('out of stock') });
      expect(timeout).toEqual({
        code: 'timeout',
        text: expect.stringContaining(`exceeded timeout of ${SHORT_TIMEOUT_MS}ms`),
      });
    });

    it('gets null for no argument, and says where the time went', async () => {
      expect((await busInvoke(await natsClient(engine.nats), name, [])).data).toBeNull();
      const { json } = await invoke(engine, name);
      expect(json).toMatchObject({
        Success: true,
        Result: '{}',
        ExecutionArea: 'default',
        SchedAction: '',
        OffloadLatency: 0,
      });
      expect(json.Duration).toBeGreaterThan(0);
      expect(json.ResponseTime).toBeGreaterThanOrEqual(json.Duration + json.InitTime + json.QueueingTime);
    });

    it("continues the caller's trace", async () => {
      const headers = { traceparent: `00-${TRACE_ID}-00f067aa0ba902b7-01` };
      expect((await invoke(engine, name, { trace: true }, {}, { headers })).result).toContain(TRACE_ID);
    });

    it('serves as a web endpoint', async () => {
      const response = await fetch(`${engine.http}/${encodeURIComponent(name)}/any/path`, { method: 'PUT' });
      expect([response.status, await response.text()]).toEqual([201, 'PUT']);
    });

    it('takes and gives a payload just under the limit', async () => {
      const text = 'x'.repeat(3.5 * 1024 * 1024 - 1024);
      expect((await invoke(engine, name, { text })).result?.text.length).toBe(text.length);
    });

    it('keeps the answers of concurrent calls apart', async () => {
      const numbers = Array.from({ length: 30 }, (_, n) => n);
      const replies = await Promise.all(numbers.map((n) => invoke(engine, name, { n }, { QoSClass: 2 })));
      expect(replies.map(({ result }) => result?.n)).toEqual(numbers);
    });

    it('is listed', async () => {
      expect((await request(engine, '/functions')).json).toContain(name);
    });
  });
}
