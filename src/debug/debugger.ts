import type { Emit } from '../events.ts';
import type { Spawner, Wiring } from '../process/spawn.ts';
import type { System } from '../process/system.ts';
import type { Launch } from '../util/command.ts';

/** A debugger endpoint that outlives the runs of one worker. */
export interface Debugger {
  /** Adapts the next start. */
  prepare(launch: Launch, launchers: string[]): Promise<Launch>;
  /** Where the runs must be started in a way of the debugger's own. */
  spawner?: Spawner;
  /** Called at each start. Returns what to call before that run is stopped. */
  follow?(): () => void;
  /** Whether it has to be opened again. */
  isLost?(): boolean;
  close(): Promise<void>;
}

export interface DebugContext {
  system: System;
  wiring: Wiring;
  /** Whether the worker's lines get its name before them, because there are other workers. */
  hasPrefixes: boolean;
  emit: Emit;
}
