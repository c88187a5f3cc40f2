import type { Emit, Exit } from '../events.ts';
import { QUEUE_TIMEOUT_MS, type SignalChoice, stopSignal, USUAL } from '../runtimes/profiles.ts';
import type { Program, Setting } from '../runtimes/programs.ts';
import { usesPythonDebugger } from '../runtimes/python.ts';
import { queueLibrary, type Whereabouts, whereaboutsOf } from '../runtimes/queue-libraries.ts';
import { Alarm } from '../util/alarm.ts';
import { Stopwatch } from '../util/stopwatch.ts';
import { exitOfWaitStatus } from './exit.ts';
import { killTree, LAST_RESORT_GRACE_MS } from './kill.ts';
import { PausedLaunchers } from './paused-launchers.ts';
import type { ProcessDetails, ProcessInfo } from './platform.ts';
import type { Tree } from './tree.ts';
import { type Targets, TreeScan } from './tree-scan.ts';

const SHOW_WAIT_AFTER_MS = 1000;
const SHOW_WAIT_EVERY_MS = 30_000;
/** How long a worker's signal is delayed, at most, for the launchers above it to pause. */
const PAUSE_TIMEOUT_MS = 250;
/** How long the reader in `worker | tee log` gets to drain the pipe after the worker has ended. */
const READER_GRACE_MS = 1000;
/** A process that is still alive this long after its signal has a handler for it. */
const MAX_TIME_TO_DIE_MS = 250;

/** An option that is not set comes from the profile of each worker that the stop finds. */
export interface StopOptions extends SignalChoice, Setting {
  scope: 'auto' | 'tree';
  timeoutMs?: number;
  /**
   * Variables from the run's environment. They stand in for a process's own, which cannot be read
   * once the process has overwritten them by setting its title.
   */
  variables?: NodeJS.ProcessEnv;
}

/** A process that got its stop signal. */
export interface Recipient {
  pid: number;
  program: Program;
  /** The process's details as they were before the signal. */
  details: ProcessDetails;
  whereabouts: Whereabouts;
  signal: NodeJS.Signals;
  signalledAt: number;
  /** Whether the process is Django's reloader, which runs a copy of itself as a child. */
  hasReloader: boolean;
  /** Whether the process was killed because the system (Windows) had no way to ask it to stop. */
  isCutOff: boolean;
  /** Whether the process has stayed alive after the signal, which shows that it has a handler. */
  hasLivedOn?: boolean;
}

/**
 * Stops the processes of one tree, and sends each its stop signal at most once. The real workers
 * get it first, and then the processes that they leave behind. Whatever is still alive at the
 * deadline is killed.
 */
export class Stop {
  /** This is called each time that a process has been signalled. */
  onSignalled = (): void => {};
  readonly signalled: Set<number>;
  readonly recipients: Recipient[] = [];
  /** The worker's own exit, for when a shell between reworker and the worker would hide it. */
  workerExit: Exit | undefined;
  readonly #tree: Tree;
  readonly #options: StopOptions;
  readonly #emit: Emit;
  readonly #alarm = new Alarm();
  readonly #pausedLaunchers: PausedLaunchers;
  /** The pids of the workers whose project manifests have been searched for a queue library. */
  readonly #manifestsSearched = new Set<number>();
  readonly #lastSeenReading = new Map<number, number>();
  /** The signals that members have had from another supervisor, by pid. */
  readonly #outsideSignals = new Map<number, NodeJS.Signals>();
  readonly #daemons = new Map<number, string>();
  /** The stop signal for any process that is not a known queue. */
  readonly #signal: NodeJS.Signals;
  #timeoutMs: number;
  #stopwatch = new Stopwatch();
  /** The time that the stop had taken at the last scan. */
  #elapsed = 0;
  #isForced = false;

  constructor(tree: Tree, options: StopOptions, emit: Emit, signalled: Iterable<number> = []) {
    this.#tree = tree;
    this.#options = options;
    this.#emit = emit;
    this.#pausedLaunchers = new PausedLaunchers(tree.platform);
    this.signalled = new Set(signalled);
    this.#signal = stopSignal(options);
    this.#timeoutMs = options.timeoutMs ?? USUAL.timeoutMs;
  }

  /** Resolves when all the tree's processes are gone. Pass `freshScan` to save the first scan. */
  async run(freshScan?: TreeScan): Promise<void> {
    const first = freshScan ?? (await this.#scan());
    this.#stopwatch = new Stopwatch();
    for (const member of first.members) {
      if (member.state === 'stopped') this.#tree.platform.signal(member.pid, 'SIGCONT');
      if (this.#options.scope === 'tree') this.#signalOnce(first, member);
    }
    await this.#drain(first);
    const daemons = [...this.#daemons].map(([pid, name]) => ({ pid, name }));
    if (daemons.length > 0) this.#emit({ type: 'daemons-stopped', daemons });
  }

  /**
   * Records that another supervisor has sent `signal` to these processes, so that reworker does not
   * repeat it before the deadline. Call this before `run`.
   */
  noteOutsideSignal(signal: NodeJS.Signals, members: ProcessInfo[]): void {
    for (const { pid } of members) this.#outsideSignals.set(pid, signal);
  }

  force(): void {
    this.#isForced = true;
    this.setPaused(false);
    this.wake();
  }

  /**
   * Pauses or resumes the clock, because time spent suspended does not count toward the deadline.
   */
  setPaused(isPaused: boolean): void {
    this.#stopwatch.setPaused(isPaused);
  }

  /** Makes the stop scan again at once. Call this when a process is known to have ended. */
  wake(): void {
    this.#alarm.wake();
  }

  async #drain(first: TreeScan): Promise<void> {
    let showAt = SHOW_WAIT_AFTER_MS;
    let hasShownPrompt = false;
    let killAt: number | undefined = this.#timeoutMs === 0 ? 0 : undefined;
    for (let scan = first; scan.members.length > 0; scan = await this.#nextScan()) {
      this.#noteSurvivors(scan);
      const targets = this.#signalWorkers(scan);
      if (this.#elapsed >= this.#timeoutMs) {
        killAt ??= this.#signalOverlooked(scan, targets) ? this.#elapsed + LAST_RESORT_GRACE_MS : 0;
      }
      if (this.#isForced || this.#elapsed >= (killAt ?? Infinity))
        return this.#kill(scan, targets.workers);
      if (this.#elapsed < SHOW_WAIT_AFTER_MS || killAt !== undefined) continue;
      const atPrompt = targets.workers.some((worker) => scan.details(worker).waitsForKeys?.());
      if (this.#elapsed < showAt && (!atPrompt || hasShownPrompt)) continue;
      showAt = this.#elapsed + SHOW_WAIT_EVERY_MS;
      hasShownPrompt ||= atPrompt;
      this.#showWait(scan, targets.workers, atPrompt);
    }
  }

  /**
   * Notes which recipients have survived their signal. A process that is dying of a signal never
   * sleeps again, so one that sleeps has survived. A busy one has survived if enough time has
   * passed.
   */
  #noteSurvivors(scan: TreeScan): void {
    for (const recipient of this.recipients) {
      const member = scan.members.find(({ pid }) => pid === recipient.pid);
      const isAsleep = member?.state === 'running' && member.isWorking === false;
      recipient.hasLivedOn ||=
        isAsleep || (member && Date.now() - recipient.signalledAt >= MAX_TIME_TO_DIE_MS);
    }
  }

  #signalWorkers(scan: TreeScan): Targets {
    const isSkipped = (pid: number): boolean =>
      this.#elapsed - (this.#lastSeenReading.get(pid) ?? -Infinity) < READER_GRACE_MS;
    const exceptions = { signalled: this.signalled, isSkipped };
    const targets = scan.targets(scan.roots(this.#tree.leader), this.#signal, exceptions);
    for (const { pid } of targets.readers) this.#lastSeenReading.set(pid, this.#elapsed);
    for (const worker of this.#pausedLaunchers.update(
      scan,
      targets,
      this.signalled,
      this.#elapsed,
    )) {
      if (!this.#awaitsPause(scan, worker)) this.#signalOnce(scan, worker);
    }
    for (const worker of targets.workers)
      if (this.#getsQueueDeadline(scan, worker)) this.#timeoutMs = QUEUE_TIMEOUT_MS;
    return targets;
  }

  /**
   * Whether the worker gets the longer deadline of a queue. Its project's manifests are searched
   * for a queue library only once the stop has proved slow.
   */
  #getsQueueDeadline(scan: TreeScan, worker: ProcessInfo): boolean {
    if (this.#options.timeoutMs !== undefined) return false;
    if (scan.program(worker).queue) return true;
    if (this.#elapsed < SHOW_WAIT_AFTER_MS || this.#manifestsSearched.has(worker.pid)) return false;
    this.#manifestsSearched.add(worker.pid);
    return queueLibrary(this.#whereaboutsOf(scan, worker)) !== undefined;
  }

  #whereaboutsOf(scan: TreeScan, member: ProcessInfo): Whereabouts {
    const { cwd } = this.#options;
    if (cwd === undefined) return { folders: [] };
    return whereaboutsOf(scan.program(member), scan.details(member).cwd ?? cwd, cwd);
  }

  /**
   * Whether the worker's signal must wait for a launcher above it to pause. A shell that has not
   * yet acted on its SIGSTOP would reap a worker that ends at once, and the worker's exit status
   * would be lost.
   */
  #awaitsPause(scan: TreeScan, worker: ProcessInfo): boolean {
    const hasTime = !this.#isForced && this.#elapsed < Math.min(PAUSE_TIMEOUT_MS, this.#timeoutMs);
    return (
      hasTime &&
      scan
        .ancestors(worker)
        .some(({ pid, state }) => state === 'running' && this.#pausedLaunchers.isPaused(pid))
    );
  }

  /**
   * Signals the processes that may have missed their stop signal, and returns whether there were
   * any. An unknown launcher that swallows the signal looks just like a worker that is draining. So
   * the processes below it are signalled only at the deadline, when the alternative is SIGKILL.
   */
  #signalOverlooked(scan: TreeScan, { workers, launchers }: Targets): boolean {
    // reworker skipped these processes because the witness showed that another supervisor had most
    // likely signalled them. That is not certain, so they get the signal now.
    const presumedSignalled = this.recipients.filter(
      ({ pid, signal }) => this.#outsideSignals.get(pid) === signal,
    );
    const alive = presumedSignalled.filter(({ pid }) =>
      scan.members.some((member) => member.pid === pid),
    );
    for (const { pid, signal } of alive) this.#tree.platform.signal(pid, signal);
    this.#outsideSignals.clear();

    const overlooked = scan.members.filter(
      (member) =>
        !this.signalled.has(member.pid) &&
        !launchers.includes(member) &&
        scan.details(member).catches(this.#signal) &&
        !scan.ancestors(member).some((parent) => scan.program(parent).queue),
    );
    for (const member of overlooked) this.#signalOnce(scan, member);
    for (const worker of workers) {
      const below = overlooked
        .filter((member) => scan.ancestors(member).includes(worker))
        .map(({ pid }) => pid);
      if (below.length === 0) continue;
      const name = scan.possibleLauncher(worker, this.#signal);
      const advice = name
        ? `If ${name} is only a launcher, add --launcher ${name}. If it does the work, raise --stop-timeout`
        : 'Longer jobs need a longer --stop-timeout';
      const message = `pid ${worker.pid} is still running at the deadline; signalled pid ${below.join(', ')} below it. ${advice}`;
      this.#emit({ type: 'warning', code: 'signal-not-relayed', message });
    }
    return overlooked.length + alive.length > 0;
  }

  #signalOnce(scan: TreeScan, member: ProcessInfo): void {
    const { pid } = member;
    if (this.signalled.has(pid)) return;
    this.#noteDaemon(scan, member);
    const details = scan.details(member);
    const program = scan.program(member);
    const isPaused = this.#pausedLaunchers.isPaused(pid);
    const wanted = stopSignal(
      this.#options,
      program,
      (name) => details.variable(name) ?? this.#options.variables?.[name],
    );
    // A shell's background job ignores SIGINT and SIGQUIT, and a paused shell without a trap may
    // not act on them. Both get SIGTERM instead.
    const isPlainShell =
      program.runtime === 'shell' &&
      !details.catches('SIGTERM') &&
      ['SIGINT', 'SIGQUIT'].includes(wanted);
    const chosen = details.ignores(wanted) || (isPlainShell && isPaused) ? 'SIGTERM' : wanted;
    const hasReloader = scan
      .children(member)
      .some((child) => scan.details(child).variable('RUN_MAIN') === 'true');
    const { platform, mark } = this.#tree;
    const byOther = this.#outsideSignals.get(pid) === chosen || undefined;
    const request = { signal: chosen, mark, wasTyped: this.#options.asked === 'SIGINT' };
    const signal = byOther ? chosen : platform.askToStop(pid, request);
    const isCutOff =
      signal === 'SIGKILL' && wanted !== 'SIGKILL' && this.#tree.leader !== undefined;
    this.signalled.add(pid);
    this.recipients.push({
      pid,
      program,
      details,
      whereabouts: this.#whereaboutsOf(scan, member),
      signal,
      signalledAt: Date.now(),
      hasReloader,
      isCutOff,
    });
    if (isPaused) platform.signal(pid, 'SIGCONT');
    this.onSignalled();
    this.#emit({ type: 'signalled', pid, signal, byOther });
  }

  /**
   * Records a daemon that is being stopped, so that the user is told. People expect an ssh-agent or
   * a tmux server to outlive the process that started it.
   */
  #noteDaemon(scan: TreeScan, member: ProcessInfo): void {
    if (!this.#tree.hasLeftSession(member) || scan.ancestors(member).length > 0) return;
    const { name, queue } = scan.program(member);
    if (name && !queue) this.#daemons.set(member.pid, name);
  }

  #kill(scan: TreeScan, workers: ProcessInfo[]): Promise<void> {
    for (const member of scan.members) this.#noteDaemon(scan, member);
    const { platform } = this.#tree;
    return killTree(scan, workers, {
      platform,
      stopSignal: this.#signal,
      reason: this.#isForced ? 'forced' : 'deadline',
      emit: this.#emit,
      nextScan: () => this.#nextScan(),
      elapsed: () => this.#elapsed,
    });
  }

  #showWait(scan: TreeScan, workers: ProcessInfo[], atPrompt: boolean): void {
    const left = Math.round(this.#timeoutMs - this.#elapsed);
    this.#emit({
      type: 'waiting',
      pids: (workers.length > 0 ? workers : scan.members).map(({ pid }) => pid),
      killInMs: Number.isFinite(left) ? left : undefined,
      debugger: workers.some((worker) => usesPythonDebugger(scan.details(worker).argv)),
      atPrompt: atPrompt || undefined,
    });
  }

  async #nextScan(): Promise<TreeScan> {
    await this.#alarm.sleep(Math.max(this.#tree.platform.pollMs, Math.min(this.#elapsed / 50, 50)));
    const scan = await this.#scan();
    this.#elapsed = this.#stopwatch.read();
    return scan;
  }

  async #scan(): Promise<TreeScan> {
    const scan = new TreeScan(await this.#tree.scan(), this.#tree.platform, this.#options);
    for (const { pid, ppid, waitStatus } of this.#tree.zombies) {
      const hasWorkerStatus = this.signalled.has(pid) || this.#pausedLaunchers.passesStatusOn(pid);
      if (waitStatus !== undefined && hasWorkerStatus && this.#pausedLaunchers.isPaused(ppid)) {
        this.workerExit ??= exitOfWaitStatus(waitStatus);
      }
    }
    return scan;
  }
}
