import type { Emit } from '../events.ts';
import type { Spawner, Wiring } from '../process/spawn.ts';
import type { System } from '../process/system.ts';
import type { Launch } from '../util/command.ts';

/** A debugger endpoint that outlives the runs of one worker. */
export interface Debugger {
  /** Returns the command and environment with which the next run starts under this debugger. */
  prepare(launch: Launch, launchers: string[]): Promise<Launch>;
  /** Set if the debugger has to start the runs itself, as the Python host does. */
  spawner?: Spawner;
  /** Starts following a new run. Returns a function to call before that run is stopped. */
  follow?(): () => void;
  /** Whether the debugger has died, so that it has to be opened again. */
  isLost?(): boolean;
  close(): Promise<void>;
}

export interface DebugContext {
  system: System;
  wiring: Wiring;
  /**
   * Whether the worker's output lines are prefixed with its name, because there are other workers.
   */
  hasPrefixes: boolean;
  emit: Emit;
}
