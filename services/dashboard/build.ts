import { build } from 'esbuild';

const source = (file: string) => `services/dashboard/src/${file}`;

await build({
  entryPoints: [
    { in: source('main.tsx'), out: 'app' },
    { in: source('styles/index.css'), out: 'app' },
    { in: source('index.html'), out: 'index' },
    { in: source('icon.svg'), out: 'icon' },
  ],
  outdir: 'dist/dashboard',
  loader: { '.html': 'copy', '.svg': 'copy' },
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2023',
  banner: { js: '/*! Includes Preact (MIT, Jason Miller) and uPlot (MIT, Leon Sorokin). */' },
  logLevel: 'warning',
});
