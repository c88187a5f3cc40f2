import type { Emit, Exit } from '../events.ts';
import { isKnownWorker, profileOf, type SignalChoice, stopSignal, USUAL } from '../runtimes/profiles.ts';
import { isShell, programName } from '../runtimes/programs.ts';
import { usesPythonDebugger } from '../runtimes/python.ts';
import { Alarm } from '../util/alarm.ts';
import { Stopwatch } from '../util/stopwatch.ts';
import { exitOfWaitStatus } from './exit.ts';
import { killTree, LAST_RESORT_MS } from './kill.ts';
import type { ProcessInfo } from './platform.ts';
import type { Tree } from './tree.ts';
import { type Targets, TreeScan } from './tree-scan.ts';

const SHOW_WAIT_AFTER_MS = 1000;
const SHOW_WAIT_EVERY_MS = 30_000;
/** Time for a launcher to end by itself, with its worker's status. */
const LAUNCHER_GRACE_MS = 250;
/** Time for a shell to pause. */
const PAUSE_GRACE_MS = 250;
/** Time for the reader in `worker | tee log` to get to the end of the pipe. */
const READER_GRACE_MS = 1000;

/** What is left out comes from the profile of each worker that is found. */
export interface StopOptions extends SignalChoice {
  scope: 'auto' | 'tree';
  timeoutMs?: number;
  /** From the run's environment, for a process whose own cannot be read: a title overwrites it. */
  variables?: NodeJS.ProcessEnv;
}

/** A process that got its stop signal. */
export interface Recipient {
  argv: string[];
  signal: NodeJS.Signals;
  /** Whether it runs a copy of itself under Django's reloader. */
  hasReloader: boolean;
  /** Whether it was killed for want of a way to ask it. */
  isCutOff: boolean;
}

/**
 * Takes one tree down. Each process gets at most one graceful signal: first the real workers, then whatever they
 * leave behind, and at the deadline all that is left is killed.
 */
export class Stop {
  readonly signalled: Set<number>;
  readonly recipients: Recipient[] = [];
  /** How the worker ended, where a shell between us would hide it. */
  workerExit: Exit | undefined;
  readonly #tree: Tree;
  readonly #options: StopOptions;
  readonly #emit: Emit;
  readonly #alarm = new Alarm();
  readonly #held = new Set<number>();
  readonly #lastSeenLaunching = new Map<number, number>();
  readonly #lastSeenReading = new Map<number, number>();
  readonly #daemons = new Map<number, string>();
  /** For a process that has no profile. */
  readonly #signal: NodeJS.Signals;
  #timeoutMs: number;
  #stopwatch = new Stopwatch();
  /** As of the last scan. */
  #elapsed = 0;
  #isForced = false;

  constructor(tree: Tree, options: StopOptions, emit: Emit, signalled: Iterable<number> = []) {
    this.#tree = tree;
    this.#options = options;
    this.#emit = emit;
    this.signalled = new Set(signalled);
    this.#signal = stopSignal(options, [], () => undefined);
    this.#timeoutMs = options.timeoutMs ?? USUAL.timeoutMs;
  }

  /** Resolves when nothing of the tree is alive. `given` is a scan that has just been made. */
  async run(given?: TreeScan): Promise<void> {
    const first = given ?? (await this.#scan());
    this.#stopwatch = new Stopwatch();
    for (const member of first.members) {
      if (member.state === 'stopped') this.#tree.platform.signal(member.pid, 'SIGCONT');
      if (this.#options.scope === 'tree') this.#signalOnce(first, member);
    }
    await this.#drain(first);
    const daemons = [...this.#daemons].map(([pid, name]) => ({ pid, name }));
    if (daemons.length > 0) this.#emit({ type: 'daemons-stopped', daemons });
  }

  force(): void {
    this.#isForced = true;
    this.setPaused(false);
    this.wake();
  }

  /** The deadline does not run while the tree is asleep. */
  setPaused(isPaused: boolean): void {
    this.#stopwatch.setPaused(isPaused);
  }

  /** Looks again at once; for when something is known to have ended. */
  wake(): void {
    this.#alarm.wake();
  }

  async #drain(first: TreeScan): Promise<void> {
    let showAt = SHOW_WAIT_AFTER_MS;
    let killAt: number | undefined = this.#timeoutMs === 0 ? 0 : undefined;
    for (let scan = first; scan.members.length > 0; scan = await this.#nextScan()) {
      const targets = this.#signalWorkers(scan);
      if (this.#elapsed >= this.#timeoutMs) {
        killAt ??= this.#signalOverlooked(scan, targets) ? this.#elapsed + LAST_RESORT_MS : 0;
      }
      if (this.#isForced || this.#elapsed >= (killAt ?? Infinity)) return this.#kill(scan, targets.workers);
      if (this.#elapsed >= showAt && killAt === undefined) {
        showAt += SHOW_WAIT_EVERY_MS;
        this.#showWait(scan, targets.workers);
      }
    }
  }

  #signalWorkers(scan: TreeScan): Targets {
    const isSpared = (pid: number): boolean =>
      this.#elapsed - (this.#lastSeenReading.get(pid) ?? -Infinity) < READER_GRACE_MS;
    const exceptions = { signalled: this.signalled, isSpared };
    const targets = scan.targets(scan.roots(this.#tree.leader), this.#signal, exceptions);
    const { workers, launchers, readers } = targets;
    for (const { pid } of readers) this.#lastSeenReading.set(pid, this.#elapsed);
    for (const launcher of launchers) this.#hold(scan, launcher);
    for (const worker of workers) {
      const profile = profileOf(scan.details(worker).argv);
      this.#timeoutMs = this.#options.timeoutMs ?? Math.max(this.#timeoutMs, profile?.timeoutMs ?? 0);
      const idleFor = this.#elapsed - (this.#lastSeenLaunching.get(worker.pid) ?? -Infinity);
      if (idleFor >= LAUNCHER_GRACE_MS && !this.#awaitsPause(scan, worker)) this.#signalOnce(scan, worker);
    }
    return targets;
  }

  /** A shell that has yet to act on its SIGSTOP would reap a worker that ends at once, and the exit status with it. */
  #awaitsPause(scan: TreeScan, worker: ProcessInfo): boolean {
    const hasTime = !this.#isForced && this.#elapsed < Math.min(PAUSE_GRACE_MS, this.#timeoutMs);
    return hasTime && scan.ancestors(worker).some(({ pid, state }) => state === 'running' && this.#held.has(pid));
  }

  /**
   * A shell is paused while its worker drains, and signalled after it. So its trap still runs but cannot relay a
   * second signal, and neither a loop nor the script's next line starts something new.
   */
  #hold(scan: TreeScan, launcher: ProcessInfo): void {
    const { pid } = launcher;
    if (!isShell(scan.details(launcher).argv)) {
      this.#lastSeenLaunching.set(pid, this.#elapsed);
    } else if (!this.signalled.has(pid) && (!this.#held.has(pid) || launcher.state === 'running')) {
      this.#held.add(pid);
      this.#tree.platform.signal(pid, 'SIGSTOP');
    }
  }

  /**
   * An unknown launcher that swallows the signal looks just like a worker that is draining, so what lies below it is
   * signalled only when the alternative is SIGKILL. Returns whether anything was.
   */
  #signalOverlooked(scan: TreeScan, { workers, launchers }: Targets): boolean {
    const overlooked = scan.members.filter(
      (member) =>
        !this.signalled.has(member.pid) &&
        !launchers.includes(member) &&
        scan.details(member).catches(this.#signal) &&
        !scan.ancestors(member).some((parent) => isKnownWorker(scan.details(parent).argv)),
    );
    for (const member of overlooked) this.#signalOnce(scan, member);
    for (const worker of workers) {
      const below = overlooked.filter((member) => scan.ancestors(member).includes(worker)).map(({ pid }) => pid);
      if (below.length === 0) continue;
      const name = programName(scan.details(worker).argv);
      const message = `pid ${worker.pid} (${name}) is still running at the deadline; signalled pid ${below.join(', ')} below it. If it is a wrapper that does not pass signals on, run the worker without it, or use --signal-scope tree`;
      this.#emit({ type: 'warning', code: 'signal-not-relayed', message });
    }
    return overlooked.length > 0;
  }

  #signalOnce(scan: TreeScan, member: ProcessInfo): void {
    const { pid } = member;
    if (this.signalled.has(pid)) return;
    this.#noteDaemon(scan, member);
    const details = scan.details(member);
    const wanted = stopSignal(
      this.#options,
      details.argv,
      (name) => details.variable(name) ?? this.#options.variables?.[name],
    );
    // A shell's background job ignores SIGINT and SIGQUIT, and a shell without a trap may sit on them.
    const isPlainShell = isShell(details.argv) && !details.catches('SIGTERM') && ['SIGINT', 'SIGQUIT'].includes(wanted);
    const fitting = details.ignores(wanted) || (isPlainShell && this.#held.has(pid)) ? 'SIGTERM' : wanted;
    const hasReloader = scan.children(member).some((child) => scan.details(child).variable('RUN_MAIN') === 'true');
    const signal = this.#send(pid, fitting);
    const isCutOff = signal === 'SIGKILL' && wanted !== 'SIGKILL' && this.#tree.leader !== undefined;
    this.signalled.add(pid);
    this.recipients.push({ argv: details.argv, signal, hasReloader, isCutOff });
    if (this.#held.has(pid)) this.#tree.platform.signal(pid, 'SIGCONT');
    this.#emit({ type: 'signalled', pid, signal });
  }

  /** Returns the signal that it amounts to. */
  #send(pid: number, signal: NodeJS.Signals): NodeJS.Signals {
    const { platform, mark } = this.#tree;
    if (platform.jobs) return platform.jobs.stop(mark, signal, this.#options.asked === 'SIGINT');
    platform.signal(pid, signal);
    return signal;
  }

  /** People expect an ssh-agent or a tmux server to outlive what started it, so its end is worth a line. */
  #noteDaemon(scan: TreeScan, member: ProcessInfo): void {
    if (!this.#tree.hasLeftSession(member) || scan.ancestors(member).length > 0) return;
    const { argv } = scan.details(member);
    if (argv.length > 0 && !isKnownWorker(argv)) this.#daemons.set(member.pid, programName(argv));
  }

  #kill(scan: TreeScan, workers: ProcessInfo[]): Promise<void> {
    this.#emit({
      type: 'killing',
      pids: scan.members.map(({ pid }) => pid),
      reason: this.#isForced ? 'forced' : 'deadline',
    });
    for (const member of scan.members) this.#noteDaemon(scan, member);
    const { platform } = this.#tree;
    return killTree(scan, workers, {
      platform,
      emit: this.#emit,
      nextScan: () => this.#nextScan(),
      elapsed: () => this.#elapsed,
    });
  }

  #showWait(scan: TreeScan, workers: ProcessInfo[]): void {
    const left = Math.round(this.#timeoutMs - this.#elapsed);
    this.#emit({
      type: 'waiting',
      pids: (workers.length > 0 ? workers : scan.members).map(({ pid }) => pid),
      killInMs: Number.isFinite(left) ? left : undefined,
      debugger: workers.some((worker) => usesPythonDebugger(scan.details(worker).argv)),
    });
  }

  async #nextScan(): Promise<TreeScan> {
    await this.#alarm.sleep(Math.max(this.#tree.platform.pollMs, Math.min(this.#elapsed / 50, 50)));
    const scan = await this.#scan();
    this.#elapsed = this.#stopwatch.read();
    return scan;
  }

  async #scan(): Promise<TreeScan> {
    const scan = new TreeScan(await this.#tree.scan(), this.#tree.platform);
    for (const { pid, ppid, waitStatus } of this.#tree.zombies) {
      // A launcher such as tsx ends with its worker's status.
      const speaksForWorker = this.signalled.has(pid) || this.#lastSeenLaunching.has(pid);
      if (waitStatus !== undefined && speaksForWorker && this.#held.has(ppid)) {
        this.workerExit ??= exitOfWaitStatus(waitStatus);
      }
    }
    return scan;
  }
}
