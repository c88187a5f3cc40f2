import type { BootSign, Exit, SpareStatuses } from '../events.ts';
import type { Phase } from './machine.ts';

export interface WorkerStatus extends SpareStatuses {
  name?: string;
  state: Phase['kind'];
  pid?: number;
  ready: boolean;
  /** How the current run is known to have booted. It is absent while the run boots. */
  booted?: BootSign;
  paused: boolean;
  /** Whether the running code is older than a change, as after a pause or a failed check. */
  stale: boolean;
  starts: number;
  /** The pids of old runs that are still finishing their jobs. */
  draining: number[];
  lastExit?: Exit;
  /** Set if the newest run has failed by itself, and no other is on its way yet. */
  crashed?: true;
  /** The line of a crashed run's output that says why, if reworker could read it. */
  lastError?: string;
  /** Set if the option `imports` is on. */
  imports?: true;
}
