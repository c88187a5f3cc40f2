import type { Emit } from '../events.ts';
import type { Platform, ProcessInfo } from './platform.ts';
import type { TreeScan } from './tree-scan.ts';

/** The time that each step between the deadline and SIGKILL gets. */
export const LAST_RESORT_MS = 2000;
const GIVE_UP_MS = 5000;

export interface KillContext {
  platform: Platform;
  stopSignal: NodeJS.Signals;
  reason: 'deadline' | 'forced';
  emit: Emit;
  /** Waits a moment, and looks again. */
  nextScan(): Promise<TreeScan>;
  /** The time that the stop had taken at the last scan. */
  elapsed(): number;
}

/** Kills a tree. A worker whose profile has a last resort gets that first, and is killed after the rest. */
export async function killTree(
  first: TreeScan,
  workers: ProcessInfo[],
  context: KillContext,
): Promise<void> {
  const { platform, stopSignal, reason, emit, nextScan, elapsed } = context;
  let scan = first;
  const alive = (): number[] => scan.members.map(({ pid }) => pid);
  const killed = new Set<number>();
  /** Until `awaited` is empty. Meanwhile it kills every process that is not spared, also those that are new. */
  const wait = async (
    ms: number,
    awaited: () => number[],
    isSpared = (_pid: number) => true,
  ): Promise<void> => {
    for (
      const until = elapsed() + ms;
      awaited().length > 0 && elapsed() < until;
      scan = await nextScan()
    ) {
      for (const pid of alive().filter((pid) => !killed.has(pid) && !isSpared(pid))) {
        killed.add(pid);
        platform.kill(pid);
      }
    }
  };

  // Without signals, a run is stopped as a whole: neither a last resort nor `--launcher` can reach one process of it.
  const reachable = platform.hasSignals ? workers : [];
  const possibleLauncher = reachable
    .map((each) => first.possibleLauncher(each, stopSignal))
    .find(Boolean);
  emit({ type: 'killing', pids: alive(), reason, possibleLauncher });

  const resorts = new Map(reachable.map((each) => [each.pid, lastResorts(first, each)]));
  const warned = [...resorts].flatMap(([pid, signals]) => (signals.length > 0 ? pid : []));
  const lingering = (): number[] => alive().filter((pid) => warned.includes(pid));
  while (lingering().some((pid) => resorts.get(pid)?.length)) {
    for (const pid of lingering()) {
      const signal = resorts.get(pid)?.shift();
      if (!signal) continue;
      platform.signal(pid, signal);
      emit({ type: 'signalled', pid, signal });
    }
    await wait(LAST_RESORT_MS, lingering);
  }
  // Celery waits for its pool even now, and returns its tasks only afterwards.
  const isAbove = (pid: number): boolean =>
    workers.some(
      (worker) =>
        warned.includes(worker.pid) &&
        [worker, ...first.ancestors(worker)].some((each) => each.pid === pid),
    );
  await wait(LAST_RESORT_MS, lingering, isAbove);
  await wait(GIVE_UP_MS, alive, () => false);
  if (alive().length === 0) return;
  const message = `cannot kill pid ${alive().join(', ')}: it belongs to another user or is stuck in the kernel. End it yourself`;
  emit({ type: 'warning', code: 'unkillable', message });
}

/** Without a handler, SIGQUIT would only leave a core file. */
function lastResorts(scan: TreeScan, worker: ProcessInfo): NodeJS.Signals[] {
  const { queue, args } = scan.program(worker);
  return (queue?.lastResort?.(args) ?? []).filter(
    (signal) => scan.details(worker).catches(signal) !== false,
  );
}
