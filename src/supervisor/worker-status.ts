import type { Exit, SpareStatus } from '../events.ts';
import type { Phase } from './machine.ts';

export interface WorkerStatus {
  name?: string;
  state: Phase['kind'];
  pid?: number;
  ready: boolean;
  paused: boolean;
  /** Whether the running code is older than the files, because a check has failed, or a worker that it needs is down. */
  stale: boolean;
  starts: number;
  /** Old runs that are still finishing. */
  draining: number[];
  lastExit?: Exit;
  /** Under `imports`. */
  imports?: true;
  /** Under `warm`. */
  spare?: SpareStatus;
  /** Under `preboot`. It is `warm` once it waits at its gate. */
  preboot?: SpareStatus;
}
