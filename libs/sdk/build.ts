import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { build } from 'esbuild';

await build({
  entryPoints: { sdk: 'libs/sdk/src/index.ts' },
  outdir: 'dist',
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
  target: 'node20',
  logLevel: 'warning',
});

// Only the files that the public types live in, so that none of the engine's own types is published.
const published = ['index', 'api', 'connect', 'error'].map((name) => `libs/sdk/src/${name}.ts`);
const flags = ['--ignoreConfig', '--declaration', '--emitDeclarationOnly', '--noCheck', '--noResolve'];
rmSync('dist/sdk-types', { recursive: true, force: true });
execFileSync(
  process.execPath,
  ['node_modules/typescript/bin/tsc', ...flags, '--outDir', 'dist/sdk-types', ...published],
  {
    stdio: 'inherit',
  },
);
