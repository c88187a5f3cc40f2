import type { ProcessInfo } from '../process/platform.ts';

/** A run is at rest when it has used no more than `cpuMs` of CPU time within `windowMs`. */
const AT_REST = { cpuMs: 50, windowMs: 1000 };
/** What it counts for that a process is waiting for a core or a disk. On a busy machine a boot may get very little CPU time. */
const WAITING_COSTS_MS = 20;

/** Guesses the end of a boot: a worker that waits for its first job has all but stopped using the CPU. */
export class CpuRest {
  #cpuByPid = new Map<number, number>();
  #restingSince: number;
  #usedMs = 0;

  constructor(startedAt: number) {
    this.#restingSince = startedAt;
  }

  /** Call this several times a second. Returns when the run came to rest, once it has. `activeAt` is any other sign of a boot. */
  look(
    processes: Pick<ProcessInfo, 'pid' | 'cpuMs' | 'isWorking'>[],
    activeAt = 0,
  ): number | undefined {
    for (const { pid, cpuMs = 0 } of processes)
      this.#usedMs += Math.max(0, cpuMs - (this.#cpuByPid.get(pid) ?? 0));
    if (processes.some(({ isWorking }) => isWorking)) this.#usedMs += WAITING_COSTS_MS;
    this.#cpuByPid = new Map(processes.map(({ pid, cpuMs = 0 }) => [pid, cpuMs]));
    if (this.#usedMs > AT_REST.cpuMs || activeAt > this.#restingSince) {
      this.#restingSince = Date.now();
      this.#usedMs = 0;
    }
    return Date.now() - this.#restingSince >= AT_REST.windowMs ? this.#restingSince : undefined;
  }
}
