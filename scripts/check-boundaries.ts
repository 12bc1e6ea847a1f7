import { readdirSync, readFileSync } from 'node:fs';
import { boundaryViolations } from './boundaries.ts';

const files = ['libs', 'services']
  .flatMap((folder) => readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((path) => `${folder}/${path}`))
  .filter((path) => /(?<!\.test)\.tsx?$/.test(path))
  .map((path) => ({ path, text: readFileSync(path, 'utf8') }));

const violations = boundaryViolations(files);
console.log(violations.join('\n') || `The imports of ${files.length} files keep to the boundaries.`);
process.exitCode = violations.length > 0 ? 1 : 0;
