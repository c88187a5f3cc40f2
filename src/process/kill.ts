import type { Emit } from '../events.ts';
import type { Platform, ProcessInfo } from './platform.ts';
import type { TreeScan } from './tree-scan.ts';

/** How long processes get to react to each attempt between the deadline and SIGKILL. */
export const LAST_RESORT_GRACE_MS = 2000;
const SIGKILL_TIMEOUT_MS = 5000;

export interface KillContext {
  platform: Platform;
  stopSignal: NodeJS.Signals;
  reason: 'deadline' | 'forced';
  emit: Emit;
  /** Waits a moment, and scans the tree again. */
  nextScan(): Promise<TreeScan>;
  /** The time that the stop had taken at the last scan. */
  elapsed(): number;
}

/**
 * Kills a tree's processes. If a worker's profile has last-resort signals, the worker gets those
 * first, and is killed only after its children and helpers.
 */
export async function killTree(
  first: TreeScan,
  workers: ProcessInfo[],
  context: KillContext,
): Promise<void> {
  const { platform, stopSignal, reason, emit, nextScan, elapsed } = context;
  let scan = first;
  const alive = (): number[] => scan.members.map(({ pid }) => pid);
  const killed = new Set<number>();
  /**
   * Waits until `awaited` is empty, or for at most `ms`. Meanwhile it kills every process that is
   * not exempt, including any that appear during the wait.
   */
  const wait = async (
    ms: number,
    awaited: () => number[],
    isExempt = (_pid: number) => true,
  ): Promise<void> => {
    for (
      const until = elapsed() + ms;
      awaited().length > 0 && elapsed() < until;
      scan = await nextScan()
    ) {
      for (const pid of alive().filter((pid) => !killed.has(pid) && !isExempt(pid))) {
        killed.add(pid);
        platform.kill(pid);
      }
    }
  };

  // On a system without signals a run is stopped as a whole, so neither a last-resort signal nor
  // `--launcher` can reach a single process.
  const reachable = platform.hasSignals ? workers : [];
  const possibleLauncher = reachable
    .map((each) => first.possibleLauncher(each, stopSignal))
    .find(Boolean);
  emit({ type: 'killing', pids: alive(), reason, possibleLauncher });

  const signalsLeft = new Map(reachable.map((each) => [each.pid, lastResorts(first, each)]));
  const lastResortPids = [...signalsLeft].flatMap(([pid, signals]) =>
    signals.length > 0 ? pid : [],
  );
  const lingering = (): number[] => alive().filter((pid) => lastResortPids.includes(pid));
  while (lingering().some((pid) => signalsLeft.get(pid)?.length)) {
    for (const pid of lingering()) {
      const signal = signalsLeft.get(pid)?.shift();
      if (!signal) continue;
      platform.signal(pid, signal);
      emit({ type: 'signalled', pid, signal });
    }
    await wait(LAST_RESORT_GRACE_MS, lingering);
  }
  // Even after its last-resort signals, Celery waits for its pool before it returns its tasks to
  // the queue. So the other processes are killed first, while such a worker and its ancestors get
  // more time.
  const getsMoreTime = (pid: number): boolean =>
    workers.some(
      (worker) =>
        lastResortPids.includes(worker.pid) &&
        [worker, ...first.ancestors(worker)].some((each) => each.pid === pid),
    );
  await wait(LAST_RESORT_GRACE_MS, lingering, getsMoreTime);
  await wait(SIGKILL_TIMEOUT_MS, alive, () => false);
  if (alive().length === 0) return;
  const message = `cannot kill pid ${alive().join(', ')}: it belongs to another user or is stuck in the kernel. End it yourself`;
  emit({ type: 'warning', code: 'unkillable', message });
}

/**
 * Returns the last-resort signals of the worker's profile, except those that the worker is known
 * not to catch. Without a handler, SIGQUIT would only leave a core file.
 */
function lastResorts(scan: TreeScan, worker: ProcessInfo): NodeJS.Signals[] {
  const { queue, args } = scan.program(worker);
  return (queue?.lastResort?.(args) ?? []).filter(
    (signal) => scan.details(worker).catches(signal) !== false,
  );
}
