import { expect, it } from 'vitest';
import { boundaryViolations } from './boundaries.ts';

const workspace = [
  { path: 'libs/protocol/src/index.ts', text: "import { z } from 'zod';" },
  { path: 'libs/bus/src/index.ts', text: "import { connect } from 'nats';\nimport { a } from '@invoq/protocol';" },
  { path: 'libs/registry/src/index.ts', text: "import type { Bus } from '@invoq/bus';" },
  { path: 'services/gateway/src/index.ts', text: "export { a } from './a.ts';" },
  { path: 'services/cli/src/main.ts', text: "await import('@invoq/gateway');" },
];

it('accepts the layering', () => {
  expect(boundaryViolations(workspace)).toEqual([]);
});

it.each([
  ['services/scheduler/src/a.ts', "import { a } from '@invoq/gateway';", 'only the CLI imports services'],
  ['libs/sdk/src/a.ts', "await import('@invoq/gateway');", 'only the CLI imports services'],
  ['services/scheduler/src/a.ts', "import '../../gateway/src/a.ts';", 'imported by its name'],
  ['services/gateway/src/a.ts', "import { a } from '@invoq/bus/src/bus.ts';", 'only through its index'],
  ['libs/registry/src/a.ts', "import type {\n  KV,\n} from 'nats';", 'only libs/bus imports nats'],
  ['libs/protocol/src/a.ts', "import { readFile } from 'node:fs';", 'does no I/O'],
  ['libs/bus/src/a.ts', "import { a } from '@invoq/registry';", 'libs/bus depends on itself'],
])('refuses %s with %s', (path, text, fault) => {
  expect(boundaryViolations([...workspace, { path, text }]).join('\n')).toContain(fault);
});
