import { it } from 'vitest';
import { checkExampleWorker } from '../support/example-worker.ts';

it('runs the example worker on nats-py', () => checkExampleWorker('.venv/bin/python', 'python_worker.py'));
