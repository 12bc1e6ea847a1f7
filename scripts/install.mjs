// Plain JavaScript, because it runs before anything is installed: it makes `npm start` and `npm test` work in a fresh clone.
import { spawnSync } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

// `prepare` runs after npm's own install, which must not be repeated, but also for `npm link` and `npm pack`, which do none.
const isNeeded = process.argv.includes('--if-missing')
  ? !existsSync('node_modules/nx')
  : changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json');

if (isNeeded) {
  // A parent npm hands its own flags down through the environment.
  const flags = ['--include=dev', '--ignore-scripts', '--no-global', '--no-dry-run'];
  const { status } = spawnSync('npm', ['ci', ...flags], { stdio: 'inherit' });
  process.exit(status ?? 1);
}
