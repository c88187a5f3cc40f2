import type { Emit, Exit } from '../events.ts';
import type { Program } from '../runtimes/programs.ts';
import { Alarm } from '../util/alarm.ts';
import type { Launch } from '../util/command.ts';
import type { ProcessDetails, ProcessInfo } from './platform.ts';
import type { Child, Spawner } from './spawn.ts';
import { type Recipient, Stop, type StopOptions } from './stop.ts';
import type { System } from './system.ts';
import { Tree } from './tree.ts';
import { TreeScan } from './tree-scan.ts';

const EXIT_EVENT_TIMEOUT_MS = 1000;
const LEFTOVERS_EVERY_MS = 200;
const HOLDER_KILLED =
  "the process that kept the worker's terminal open was killed, so the worker has had SIGHUP and may have lost its job";

/** Frees a run from whatever would keep it from reacting to its stop signal. */
export interface StopHelper {
  /** Resolves when the signal may be sent. */
  ready: Promise<void>;
  /** Called when the run is gone. Returns the worker's own exit, if the helper had to hide it. */
  finish(): Exit | undefined;
}

export interface RunOptions {
  launch: Launch;
  spawner: Spawner;
  stop: StopOptions;
  emit: Emit;
  helpStop?: (scan: TreeScan) => StopHelper | undefined;
  /** A folder for the guardian to remove after the run, should we be killed. */
  scratch?: string;
}

export type InspectedProcess = ProcessDetails & { pid: number; program: Program };

/** One start of a command, with all the processes that come of it. */
export class Run {
  startedAt = Date.now();
  /** Rejects if the command cannot be run. */
  readonly child: Promise<Child>;
  pid: number | undefined;
  readonly #spawnedAt = Date.now();
  readonly #system: System;
  #options: RunOptions;
  readonly #tree: Tree;
  readonly #alarm = new Alarm();
  #exit: Exit | undefined;
  #stop: Stop | undefined;
  #stopped: Promise<Exit | undefined> | undefined;

  constructor(system: System, options: RunOptions) {
    this.#system = system;
    this.#options = options;
    this.#tree = new Tree(system.table, system.platform.newMark());
    system.runs.add(this);
    this.#recordStopPlan();
    this.child = options.spawner(options.launch, this.#tree.mark).then((child) => {
      this.pid = child.pid;
      this.#tree.adopt(child.pid, child.holder?.pid);
      this.#recordStopPlan();
      system.witness?.start();
      void child.exited.then((exit) => {
        this.#exit = exit;
        this.#tree.leader = undefined;
        this.#recordStopPlan();
        if (child.holder?.isGone())
          this.#options.emit({ type: 'warning', code: 'cut-off', message: HOLDER_KILLED });
        // The scan lets go of the run's session, whose number a stranger may now get.
        if (!this.#stopped) void this.#tree.scan();
        this.#alarm.wake();
        this.#stop?.wake();
      });
      return child;
    });
  }

  /** Turns a spare, which was started early and held, into the worker's run. */
  begin(options: Pick<RunOptions, 'stop' | 'emit' | 'helpStop'>): void {
    this.startedAt = Date.now();
    this.#options = { ...this.#options, ...options };
    this.#recordStopPlan();
  }

  /**
   * Resolves when the run ends by itself, or to nothing once it is being stopped. A leader that exits with 0 and
   * leaves processes behind has not ended: they are the workers. With `byLeader` it has.
   */
  async ended(byLeader = false): Promise<Exit | undefined> {
    await this.child;
    while (!this.#stopped) {
      await this.#alarm.sleep(this.#exit && LEFTOVERS_EVERY_MS);
      if (this.#stopped) break;
      // An exit that comes during the scan is judged by the next.
      const exit = this.#exit;
      const isEmpty = (await this.#tree.scan()).length === 0;
      if (exit && !this.#stopped && (isEmpty || byLeader || exit.status !== 0)) return exit;
    }
    return undefined;
  }

  /** Resolves when the whole tree is gone. Later calls change nothing: a run is signalled once. */
  stop(signal?: NodeJS.Signals): Promise<Exit | undefined> {
    this.#stopped ??= this.#takeDown(signal);
    this.#alarm.wake();
    return this.#stopped;
  }

  get recipients(): Recipient[] {
    return this.#stop?.recipients ?? [];
  }

  /** How the worker itself ended, where a launcher hides that. */
  get workerExit(): Exit | undefined {
    return this.#stop?.workerExit;
  }

  force(): void {
    void this.stop();
    this.#stop?.force();
  }

  /** Passes a signal to the real workers. Most launchers would die of it. */
  async forward(signal: NodeJS.Signals): Promise<void> {
    const scan = await this.#scan();
    // A terminal tells the whole job of a resize.
    const targets =
      signal === 'SIGWINCH'
        ? scan.members.filter(({ session }) => session === this.pid)
        : scan.targets(scan.roots(this.#tree.leader), 'SIGTERM').workers;
    for (const { pid } of targets) this.#system.platform.signal(pid, signal);
  }

  /** The run's processes, with their use of the CPU. */
  activity(): Promise<ProcessInfo[]> {
    return this.#tree.scan();
  }

  /** The run's processes as they are now, or on macOS as they were up to a second ago. */
  inspect(): InspectedProcess[] {
    const scan = new TreeScan(this.#tree.glance(), this.#system.platform, this.#options.stop);
    return scan.members.map((member) => ({
      ...scan.details(member),
      pid: member.pid,
      program: scan.program(member),
    }));
  }

  /** Puts the tree to sleep, and returns how to wake it. */
  suspend(): () => void {
    const { platform } = this.#system;
    const { leader, holder } = this.#tree;
    // An old listing lacks the newest processes.
    const group = platform.refresh && leader ? [-(holder ?? leader)] : [];
    const sleepers = this.#tree
      .glance()
      .flatMap(({ pid, state }) => (state === 'running' ? pid : []));
    for (const pid of [...sleepers, ...group]) platform.signal(pid, 'SIGSTOP');
    this.#stop?.setPaused(true);
    return () => {
      this.#stop?.setPaused(false);
      const members = this.#tree.glance().flatMap(({ pid }) => (sleepers.includes(pid) ? pid : []));
      for (const pid of [...members, ...group]) platform.signal(pid, 'SIGCONT');
    };
  }

  async #takeDown(signal: NodeJS.Signals | undefined): Promise<Exit | undefined> {
    const { emit, stop: options, helpStop } = this.#options;
    const report: Emit = (event) => {
      if (event.type === 'signalled') this.#recordStopPlan();
      emit(event);
    };
    const stop = new Stop(this.#tree, { ...options, asked: signal }, report);
    this.#stop = stop;
    const child = await this.child.catch(() => undefined);
    const outsideSignal = await this.#system.witness?.signalOfRun(this.#spawnedAt);
    const scan = await this.#scan();
    if (outsideSignal) stop.noteOutsideSignal(outsideSignal, this.#descendantsOfOurs(scan));
    const helper = helpStop?.(scan);
    if (helper) await helper.ready;
    await stop.run(helper ? undefined : scan);
    // The exit event can trail the scan that found the leader gone. It never comes for one that cannot be killed.
    const patience = new Alarm();
    const exit = await Promise.race([
      child?.exited,
      patience.sleep(EXIT_EVENT_TIMEOUT_MS).then(() => undefined),
    ]);
    patience.wake();
    await child?.holder?.release();
    this.#system.guardian?.forget(this);
    this.#system.runs.delete(this);
    this.#tree.close();
    const hidden = helper?.finish() ?? stop.workerExit;
    return exit && exit.status > 128 ? (hidden ?? exit) : exit;
  }

  async #scan(): Promise<TreeScan> {
    return new TreeScan(await this.#tree.scan(), this.#system.platform, this.#options.stop);
  }

  /** A supervisor finds processes by their parents. So it has missed an orphan, unless reworker has adopted that. */
  #descendantsOfOurs(scan: TreeScan): ProcessInfo[] {
    const tops = scan.members.filter(
      ({ pid, ppid }) => pid === this.#tree.leader || ppid === process.pid,
    );
    return tops.flatMap((top) => [top, ...scan.descendants(top)]);
  }

  #recordStopPlan(): void {
    const { timeoutMs, ...options } = this.#options.stop;
    this.#system.guardian?.record(this, {
      ...options,
      timeoutMs: timeoutMs === Infinity ? null : timeoutMs,
      leader: this.#tree.leader,
      holder: this.#tree.holder,
      mark: this.#tree.mark,
      scratch: this.#options.scratch,
      signalled: [...(this.#stop?.signalled ?? [])],
    });
  }
}
