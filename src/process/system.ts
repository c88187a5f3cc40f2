import type { Emit } from '../events.ts';
import { Guardian } from './guardian.ts';
import { LinuxPlatform } from './linux/platform.ts';
import { MacosPlatform } from './macos/platform.ts';
import type { Platform } from './platform.ts';
import { ProcessTable } from './process-table.ts';
import { WindowsPlatform } from './windows/platform.ts';
import { Witness } from './witness.ts';

/** What all runs of one reworker share. */
export class System {
  readonly platform: Platform;
  readonly table: ProcessTable;
  /** Every run that is alive, whether it belongs to a worker, a spare or a check. */
  readonly runs = new Set<{ suspend(): () => void }>();
  /**
   * There is no guardian or witness on Windows. It has no signals, and it ends the runs by itself
   * if reworker is killed.
   */
  readonly guardian: Guardian | undefined;
  readonly witness: Witness | undefined;

  constructor(emit: Emit, keptOpen?: number[]) {
    this.platform = currentPlatform(emit);
    this.table = new ProcessTable(this.platform, emit);
    this.guardian = this.platform.hasSignals ? new Guardian(emit, keptOpen) : undefined;
    this.witness = this.platform.hasSignals ? new Witness() : undefined;
  }

  /** Pauses every run, and returns a function that resumes them. */
  suspend(): () => void {
    const resumers = [...this.runs].map((run) => run.suspend());
    return () => {
      for (const resume of resumers) resume();
    };
  }

  /** Call this when all runs are gone. */
  async close(): Promise<void> {
    await Promise.all([this.guardian?.close(), this.witness?.close()]);
    this.platform.close?.();
  }
}

export function currentPlatform(emit: Emit): Platform {
  if (process.platform === 'linux') return new LinuxPlatform();
  return process.platform === 'win32' ? new WindowsPlatform(emit) : new MacosPlatform(emit);
}
