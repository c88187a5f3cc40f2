import type { ProcessInfo } from './platform.ts';

/** A run is at rest when it has used no more than `cpuMs` of CPU time within `windowMs`. */
const AT_REST = { cpuMs: 50, windowMs: 1000 };
/**
 * A sample in which a process is running, or is waiting for a core or a disk, counts as this much
 * extra CPU time. On a busy machine a booting worker may get very little real CPU time, and would
 * otherwise seem to be at rest.
 */
const BUSY_SAMPLE_COST_MS = 20;

/**
 * Guesses when a boot or a build has ended, from the fact that a program uses almost no CPU time
 * while it waits for work.
 */
export class CpuRest {
  #cpuByPid = new Map<number, number>();
  #restingSince: number;
  #usedMs = 0;

  constructor(startedAt: number) {
    this.#restingSince = startedAt;
  }

  /**
   * Call this several times a second. Once the run is at rest, it returns the time at which the
   * rest began. `activeAt` is the last time that anything else showed the run to be still booting,
   * such as a file that it loaded.
   */
  look(
    processes: Pick<ProcessInfo, 'pid' | 'cpuMs' | 'isWorking'>[],
    activeAt = 0,
  ): number | undefined {
    for (const { pid, cpuMs = 0 } of processes)
      this.#usedMs += Math.max(0, cpuMs - (this.#cpuByPid.get(pid) ?? 0));
    if (processes.some(({ isWorking }) => isWorking)) this.#usedMs += BUSY_SAMPLE_COST_MS;
    this.#cpuByPid = new Map(processes.map(({ pid, cpuMs = 0 }) => [pid, cpuMs]));
    if (this.#usedMs > AT_REST.cpuMs || activeAt > this.#restingSince) {
      this.#restingSince = Date.now();
      this.#usedMs = 0;
    }
    return Date.now() - this.#restingSince >= AT_REST.windowMs ? this.#restingSince : undefined;
  }
}
