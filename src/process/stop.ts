import type { Emit, Exit } from '../events.ts';
import { QUEUE_TIMEOUT_MS, type SignalChoice, stopSignal, USUAL } from '../runtimes/profiles.ts';
import type { Program, Setting } from '../runtimes/programs.ts';
import { usesPythonDebugger } from '../runtimes/python.ts';
import { queueLibrary, type Whereabouts, whereaboutsOf } from '../runtimes/queue-libraries.ts';
import { Alarm } from '../util/alarm.ts';
import { Stopwatch } from '../util/stopwatch.ts';
import { exitOfWaitStatus } from './exit.ts';
import { killTree, LAST_RESORT_MS } from './kill.ts';
import { PausedLaunchers } from './paused-launchers.ts';
import type { ProcessDetails, ProcessInfo } from './platform.ts';
import type { Tree } from './tree.ts';
import { type Targets, TreeScan } from './tree-scan.ts';

const SHOW_WAIT_AFTER_MS = 1000;
const SHOW_WAIT_EVERY_MS = 30_000;
/** Time for a shell to pause. */
const PAUSE_GRACE_MS = 250;
/** Time for the reader in `worker | tee log` to get to the end of the pipe. */
const READER_GRACE_MS = 1000;
/** A process that is still alive this long after its signal has a handler for it. */
const DYING_TAKES_MS = 250;

/** What is left out comes from the profile of each worker that is found. */
export interface StopOptions extends SignalChoice, Setting {
  scope: 'auto' | 'tree';
  timeoutMs?: number;
  /** From the run's environment, for a process whose own cannot be read: a title overwrites it. */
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
  /** Whether it runs a copy of itself under Django's reloader. */
  hasReloader: boolean;
  /** Whether it was killed for want of a way to ask it. */
  isCutOff: boolean;
  /** Whether it has shown that it has a handler, by living on after the signal. */
  hasLivedOn?: boolean;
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
  readonly #holds: PausedLaunchers;
  /** The workers whose manifests have been read. */
  readonly #lookedUp = new Set<number>();
  readonly #lastSeenReading = new Map<number, number>();
  /** The signals that members have had from another supervisor, by pid. */
  readonly #outsideSignals = new Map<number, NodeJS.Signals>();
  readonly #daemons = new Map<number, string>();
  /** The stop signal of a process that is no known queue. */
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
    this.#holds = new PausedLaunchers(tree.platform);
    this.signalled = new Set(signalled);
    this.#signal = stopSignal(options);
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

  /** Call this before `run`. These processes are not sent that signal again before the deadline. */
  noteOutsideSignal(signal: NodeJS.Signals, members: ProcessInfo[]): void {
    for (const { pid } of members) this.#outsideSignals.set(pid, signal);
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
    let hasShownPrompt = false;
    let killAt: number | undefined = this.#timeoutMs === 0 ? 0 : undefined;
    for (let scan = first; scan.members.length > 0; scan = await this.#nextScan()) {
      this.#noteSurvivors(scan);
      const targets = this.#signalWorkers(scan);
      if (this.#elapsed >= this.#timeoutMs) {
        killAt ??= this.#signalOverlooked(scan, targets) ? this.#elapsed + LAST_RESORT_MS : 0;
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

  /** A process that is dying of its signal never sleeps again. One that is busy instead is judged by the time. */
  #noteSurvivors(scan: TreeScan): void {
    for (const recipient of this.recipients) {
      const member = scan.members.find(({ pid }) => pid === recipient.pid);
      const isAsleep = member?.state === 'running' && member.isWorking === false;
      recipient.hasLivedOn ||=
        isAsleep || (member && Date.now() - recipient.signalledAt >= DYING_TAKES_MS);
    }
  }

  #signalWorkers(scan: TreeScan): Targets {
    const isSpared = (pid: number): boolean =>
      this.#elapsed - (this.#lastSeenReading.get(pid) ?? -Infinity) < READER_GRACE_MS;
    const exceptions = { signalled: this.signalled, isSpared };
    const targets = scan.targets(scan.roots(this.#tree.leader), this.#signal, exceptions);
    for (const { pid } of targets.readers) this.#lastSeenReading.set(pid, this.#elapsed);
    for (const worker of this.#holds.update(scan, targets, this.signalled, this.#elapsed)) {
      if (!this.#awaitsPause(scan, worker)) this.#signalOnce(scan, worker);
    }
    for (const worker of targets.workers)
      if (this.#isOnQueue(scan, worker)) this.#timeoutMs = QUEUE_TIMEOUT_MS;
    return targets;
  }

  /** Whether the worker earns a queue's deadline. Its manifests are read only once the stop is slow to end. */
  #isOnQueue(scan: TreeScan, worker: ProcessInfo): boolean {
    if (this.#options.timeoutMs !== undefined) return false;
    if (scan.program(worker).queue) return true;
    if (this.#elapsed < SHOW_WAIT_AFTER_MS || this.#lookedUp.has(worker.pid)) return false;
    this.#lookedUp.add(worker.pid);
    return queueLibrary(this.#whereaboutsOf(scan, worker)) !== undefined;
  }

  #whereaboutsOf(scan: TreeScan, member: ProcessInfo): Whereabouts {
    const { cwd } = this.#options;
    if (cwd === undefined) return { folders: [] };
    return whereaboutsOf(scan.program(member), scan.details(member).cwd ?? cwd, cwd);
  }

  /** A shell that has yet to act on its SIGSTOP would reap a worker that ends at once, and the exit status with it. */
  #awaitsPause(scan: TreeScan, worker: ProcessInfo): boolean {
    const hasTime = !this.#isForced && this.#elapsed < Math.min(PAUSE_GRACE_MS, this.#timeoutMs);
    return (
      hasTime &&
      scan
        .ancestors(worker)
        .some(({ pid, state }) => state === 'running' && this.#holds.isPaused(pid))
    );
  }

  /**
   * An unknown launcher that swallows the signal looks just like a worker that is draining, so what lies below it is
   * signalled only when the alternative is SIGKILL. Returns whether anything was.
   */
  #signalOverlooked(scan: TreeScan, { workers, launchers }: Targets): boolean {
    // The witness has only shown that these most likely have had their signal.
    const unsure = this.recipients.filter(
      ({ pid, signal }) => this.#outsideSignals.get(pid) === signal,
    );
    const alive = unsure.filter(({ pid }) => scan.members.some((member) => member.pid === pid));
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
    const isPaused = this.#holds.isPaused(pid);
    const wanted = stopSignal(
      this.#options,
      program,
      (name) => details.variable(name) ?? this.#options.variables?.[name],
    );
    // A shell's background job ignores SIGINT and SIGQUIT, and a shell without a trap may sit on them.
    const isPlainShell =
      program.runtime === 'shell' &&
      !details.catches('SIGTERM') &&
      ['SIGINT', 'SIGQUIT'].includes(wanted);
    const fitting = details.ignores(wanted) || (isPlainShell && isPaused) ? 'SIGTERM' : wanted;
    const hasReloader = scan
      .children(member)
      .some((child) => scan.details(child).variable('RUN_MAIN') === 'true');
    const { platform, mark } = this.#tree;
    const byOther = this.#outsideSignals.get(pid) === fitting || undefined;
    const request = { signal: fitting, mark, wasTyped: this.#options.asked === 'SIGINT' };
    const signal = byOther ? fitting : platform.askToStop(pid, request);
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
    this.#emit({ type: 'signalled', pid, signal, byOther });
  }

  /** People expect an ssh-agent or a tmux server to outlive what started it, so its end is worth a line. */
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
      const speaksForWorker = this.signalled.has(pid) || this.#holds.passesStatusOn(pid);
      if (waitStatus !== undefined && speaksForWorker && this.#holds.isPaused(ppid)) {
        this.workerExit ??= exitOfWaitStatus(waitStatus);
      }
    }
    return scan;
  }
}
