import { copyFileSync } from 'node:fs';
import { build } from 'esbuild';

// One file each, since a sandbox is given nothing else of Invoq. CommonJS starts sooner than an ES module.
await build({
  entryPoints: ['services/worker-adapter/runtimes/node/main.ts'],
  outfile: 'dist/runtimes/invoq-runtime.cjs',
  bundle: true,
  platform: 'node',
  format: 'cjs',
  target: 'node20',
  logLevel: 'warning',
});

copyFileSync('services/worker-adapter/runtimes/python/invoq_runtime.py', 'dist/runtimes/invoq_runtime.py');
