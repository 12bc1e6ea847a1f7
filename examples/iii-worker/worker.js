// A worker on iii's own Node SDK. Start Invoq, then: node examples/iii-worker/worker.js
import { registerWorker } from 'iii-sdk';

const iii = registerWorker(process.env.III_URL ?? 'ws://127.0.0.1:49134', { workerName: 'math-node' });

iii.registerFunction('math.add', async ({ a, b }) => ({ sum: a + b }), { description: 'Adds two numbers' });

// curl localhost:3111/double/21
iii.registerFunction('math.double', async (request) => {
  const n = Number(request.path_params.n);
  return { status_code: 200, body: await iii.trigger({ function_id: 'math.add', payload: { a: n, b: n } }) };
});
iii.registerTrigger({ type: 'http', function_id: 'math.double', config: { api_path: '/double/:n' } });

// However many copies of this worker run, one of them gets each tick.
iii.registerFunction('clock.node', async ({ scheduled_time }) => console.log(`Tick at ${scheduled_time}`));
iii.registerTrigger({ type: 'cron', function_id: 'clock.node', config: { expression: '*/2 * * * * *' } });
