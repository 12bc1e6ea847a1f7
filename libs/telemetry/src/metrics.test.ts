import { JSON_NULL, succeeded } from '@invoq/protocol';
import { expect, it } from 'vitest';
import { callMetrics } from './call-metrics.ts';
import { Metrics } from './metrics.ts';

it('counts the calls of functions beyond the limit under one label, and keeps the labels it has', async () => {
  const metrics = new Metrics();
  const record = callMetrics(metrics, 'test');
  for (let index = 0; index < 2010; index++) record(`f${index}`, 'standard', succeeded(JSON_NULL), 1);
  record('f0', 'standard', succeeded(JSON_NULL), 1);

  const samples = (await metrics.render()).split('\n').filter((line) => line.startsWith('invoq_test_calls_total'));
  expect(samples).toHaveLength(2001);
  expect([samples[0], samples.at(-1)]).toEqual([
    'invoq_test_calls_total{function="f0",class="standard",outcome="success"} 2',
    'invoq_test_calls_total{function="(other)",class="standard",outcome="success"} 10',
  ]);
});
