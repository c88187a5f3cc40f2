import type { Platform, ProcessInfo } from './platform.ts';
import type { Targets, TreeScan } from './tree-scan.ts';

/** How long a launcher gets to end by itself, with its worker's status, before it is signalled. */
const LAUNCHER_GRACE_MS = 250;

/**
 * Pauses the launchers of a tree that would interfere while their workers finish.
 *
 * A shell is paused, and is signalled after its worker has ended. That way its trap still runs but
 * cannot send the worker a second signal, and neither a loop nor the script's next line starts
 * something new.
 *
 * A task runner that runs several tasks stops them all when one ends. So the launchers of its tasks
 * are paused too, until the last worker below the runner has gone.
 */
export class PausedLaunchers {
  readonly #platform: Pick<Platform, 'signal'>;
  readonly #paused = new Set<number>();
  readonly #lastSeenLaunching = new Map<number, number>();

  constructor(platform: Pick<Platform, 'signal'>) {
    this.#platform = platform;
  }

  /**
   * Pauses and resumes launchers as needed, and returns the workers that may be signalled now. A
   * launcher whose children have just ended looks like a worker, so it is left out while it has
   * time to end by itself.
   */
  update(
    scan: TreeScan,
    { launchers, workers }: Targets,
    signalled: ReadonlySet<number>,
    now: number,
  ): ProcessInfo[] {
    for (const launcher of launchers) {
      const { pid, state } = launcher;
      const isShell = scan.program(launcher).runtime === 'shell';
      if (!isShell) this.#lastSeenLaunching.set(pid, now);
      const mustPause =
        isShell ||
        (scan.program(launcher).launcher?.starts === 'task' &&
          runnersAbove(scan, launcher).length > 0);
      if (!mustPause || signalled.has(pid) || (this.#paused.has(pid) && state !== 'running'))
        continue;
      this.#paused.add(pid);
      this.#platform.signal(pid, 'SIGSTOP');
    }
    const busyRunners = workers
      .filter(({ pid }) => !this.#wasLauncher(pid))
      .flatMap((each) => runnersAbove(scan, each));
    return workers.filter((worker) => {
      const { pid } = worker;
      if (
        this.#paused.has(pid) &&
        runnersAbove(scan, worker).some((runner) => busyRunners.includes(runner))
      )
        return false;
      if (this.#lastSeenLaunching.has(pid) && this.#paused.delete(pid)) {
        this.#platform.signal(pid, 'SIGCONT');
        this.#lastSeenLaunching.set(pid, now);
      }
      return now - (this.#lastSeenLaunching.get(pid) ?? -Infinity) >= LAUNCHER_GRACE_MS;
    });
  }

  isPaused(pid: number): boolean {
    return this.#paused.has(pid);
  }

  /**
   * Whether the process is a launcher that exits with its worker's status, as tsx does. A shell
   * does not count, because its exit status is its own.
   */
  passesStatusOn(pid: number): boolean {
    return this.#lastSeenLaunching.has(pid);
  }

  #wasLauncher(pid: number): boolean {
    return this.#paused.has(pid) || this.#lastSeenLaunching.has(pid);
  }
}

function runnersAbove(scan: TreeScan, member: ProcessInfo): ProcessInfo[] {
  return scan.ancestors(member).filter((each) => scan.program(each).launcher?.starts === 'tasks');
}
