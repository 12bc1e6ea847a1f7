import { type ChildProcessWithoutNullStreams, type SpawnOptionsWithoutStdio, spawn } from 'node:child_process';
import { join } from 'node:path';
import { onCleanup } from './cleanup.ts';
import { until } from './wait.ts';

export const ROOT = join(import.meta.dirname, '../..');
export const INVOQ = join(ROOT, 'dist/invoq.js');

/** The developer's own settings must not reach the processes under test. */
const baseEnv = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => name === 'INVOQ_CACHE_DIR' || !/^(INVOQ_|OTEL_|III_|FORCE_COLOR)/.test(name),
  ),
);

/** A real process, with what it printed. It is ended at cleanup. */
export class Child {
  readonly process: ChildProcessWithoutNullStreams;
  readonly exited: Promise<number | null>;
  stdout = '';
  stderr = '';
  hasExited = false;

  constructor(command: string, args: readonly string[], options: SpawnOptionsWithoutStdio = {}) {
    this.process = spawn(command, args, { cwd: ROOT, ...options, env: { ...baseEnv, ...options.env } });
    this.process.stdout.setEncoding('utf8').on('data', (text) => {
      this.stdout += text;
    });
    this.process.stderr.setEncoding('utf8').on('data', (text) => {
      this.stderr += text;
    });
    this.process.stdin.on('error', () => {});
    this.process.on('error', (error) => {
      this.stderr += error.message;
    });
    this.exited = new Promise((resolve) =>
      this.process.once('close', (code) => {
        this.hasExited = true;
        resolve(code);
      }),
    );
    onCleanup(() => this.#end());
  }

  get pid(): number {
    return this.process.pid as number;
  }

  get output(): string {
    return this.stdout + this.stderr;
  }

  /** Waits until the process prints something, and fails at once with its output if it exits first. */
  async printed(pattern: RegExp | string): Promise<void> {
    const matches = () => (typeof pattern === 'string' ? this.output.includes(pattern) : pattern.test(this.output));
    await until(`${pattern}`, () => matches() || this.hasExited, 60_000).catch(() => {});
    if (!matches()) throw new Error(`The process never printed ${pattern}:\n${this.output}`);
  }

  signal(signal: NodeJS.Signals): void {
    this.process.kill(signal);
  }

  /** Resolves with the exit code. */
  stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<number | null> {
    this.signal(signal);
    return this.exited;
  }

  async #end(): Promise<void> {
    this.signal('SIGCONT');
    const timer = setTimeout(() => this.signal('SIGKILL'), 2000);
    await this.stop();
    clearTimeout(timer);
  }
}

/** Runs the `invoq` command to its end. */
export async function cli(
  args: readonly string[],
  { input, ...options }: SpawnOptionsWithoutStdio & { input?: string | Uint8Array } = {},
) {
  const child = new Child(process.execPath, [INVOQ, ...args], options);
  child.process.stdin.end(input);
  const code = await child.exited;
  return { code, stdout: child.stdout, stderr: child.stderr };
}
