import { posix } from 'node:path';

export interface SourceFile {
  /** From the root of the repository, such as `libs/bus/src/bus.ts`. */
  readonly path: string;
  readonly text: string;
}

const IMPORT = /(?:\bfrom|^import|\bimport\()\s*'([^']+)'/gm;

const projectOf = (path: string) => path.split('/').slice(0, 2).join('/');

/** Every import that breaks the layering, each as one line. */
export function boundaryViolations(files: readonly SourceFile[]): string[] {
  const projects = new Map(files.map(({ path }) => [`@invoq/${path.split('/')[1]}`, projectOf(path)]));
  const uses = new Map<string, Set<string>>();
  const violations: string[] = [];
  for (const { path, text } of files) {
    const project = projectOf(path);
    for (const [, specifier = ''] of text.matchAll(IMPORT)) {
      const target = projects.get(specifier);
      if (target) uses.set(project, (uses.get(project) ?? new Set()).add(target));
      const fault = faultOf(path, specifier, target);
      if (fault) violations.push(`${path} imports '${specifier}': ${fault}`);
    }
  }
  const circular = [...uses.keys()].filter((project) => reachableFrom(project, uses).has(project));
  return [...violations, ...circular.map((project) => `${project} depends on itself through other projects`)];
}

function faultOf(path: string, specifier: string, target: string | undefined): string | undefined {
  const project = projectOf(path);
  if (specifier.startsWith('.')) {
    const resolved = posix.join(posix.dirname(path), specifier);
    const staysInside = projectOf(resolved) === project || resolved === 'package.json';
    return staysInside ? undefined : 'another project is imported by its name';
  }
  if (specifier.startsWith('@invoq/') && !target) return 'a project is imported only through its index';
  if (target?.startsWith('services/') && project !== 'services/cli') return 'only the CLI imports services';
  if (/^nats($|\/)/.test(specifier) && project !== 'libs/bus') return 'only libs/bus imports nats';
  if (project === 'libs/protocol' && specifier !== 'zod') return 'libs/protocol does no I/O, and needs only zod';
  return undefined;
}

function reachableFrom(start: string, uses: ReadonlyMap<string, ReadonlySet<string>>): Set<string> {
  const reached = new Set(uses.get(start));
  for (const project of reached) for (const next of uses.get(project) ?? []) reached.add(next);
  return reached;
}
