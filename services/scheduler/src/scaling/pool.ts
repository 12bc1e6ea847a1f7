import type { Instance } from '@invoq/protocol';
import { Lane } from '../core/model.ts';
import { ServiceTime } from '../core/service-time.ts';
import type { Fit } from './fit.ts';

/** The instances of one version of an uploaded function. */
export class Pool {
  readonly functionId: string;
  readonly versionId: string;
  readonly lane = new Lane({ packs: true });
  readonly instances = new Map<string, Instance>();
  /** When each instance that is still loading was first seen. */
  readonly starting = new Map<string, number>();
  readonly startTime = new ServiceTime();
  /** Reservations that no adapter has answered yet. */
  requested = 0;
  /** When every adapter last said that it was full; undefined once one has had room. */
  fullAt: number | undefined;
  backloggedSince = 0;
  /** Kept until an adapter changes. */
  fit: Fit | undefined;

  constructor(functionId: string, versionId: string) {
    this.functionId = functionId;
    this.versionId = versionId;
  }

  get size(): number {
    return this.instances.size + this.requested;
  }

  get isUnused(): boolean {
    return this.size === 0 && this.lane.waiting === 0 && this.lane.running.size === 0;
  }
}
