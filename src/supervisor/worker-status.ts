import type { BootSign, Exit, SpareStatus } from '../events.ts';
import type { Phase } from './machine.ts';

export interface WorkerStatus {
  name?: string;
  state: Phase['kind'];
  pid?: number;
  ready: boolean;
  /** How the current run is known to have booted. Absent while it boots. */
  booted?: BootSign;
  paused: boolean;
  /** Whether the running code is older than a change, as after a pause or a failed check. */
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
