import { procedure } from './procedures.ts';

/** The `data` of the `function.output` events on `subjects.output`: something a function printed. */
export interface OutputChunk {
  readonly functionId: string;
  readonly instanceId: string;
  /** Absent when it was printed outside any call, as while loading. */
  readonly requestId?: string;
  readonly stream: 'stdout' | 'stderr';
  readonly text: string;
  /** Unix time in milliseconds. */
  readonly at: number;
}

export const OUTPUT_EVENT = 'function.output';

/** To one adapter: the last things a function printed there, oldest first. */
export const recentOutput = procedure<{ functionId: string }, OutputChunk[]>('output.recent');
