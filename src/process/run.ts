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
const LEFTOVER_SCAN_INTERVAL_MS = 200;
const HOLDER_KILLED_MESSAGE =
  "the process that kept the worker's terminal open was killed, so the worker has had SIGHUP and may have lost its job";

/** Removes what would keep a run from reacting to its stop signal, such as a debugger's pause. */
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
  /** A folder that the guardian removes after it has stopped the run, if reworker is killed. */
  scratch?: string;
}

export type InspectedProcess = ProcessDetails & { pid: number; program: Program };

/** One start of a command, with every process that descends from it. */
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
          this.#options.emit({ type: 'warning', code: 'cut-off', message: HOLDER_KILLED_MESSAGE });
        // If the run's session is now empty, an unrelated process may get its id. A scan makes the
        // tree forget the session in that case.
        if (!this.#stopped) void this.#tree.scan();
        this.#alarm.wake();
        this.#stop?.wake();
      });
      return child;
    });
  }

  /** Turns a spare that has been waiting into the worker's run. */
  begin(options: Pick<RunOptions, 'stop' | 'emit' | 'helpStop'>): void {
    this.startedAt = Date.now();
    this.#options = { ...this.#options, ...options };
    this.#recordStopPlan();
  }

  /**
   * Resolves to the leader's exit when the run ends by itself, or to undefined once the run is
   * being stopped. If the leader exits with 0 and leaves processes behind, they are taken to be the
   * workers, and the run lasts until they end. With `endsWithLeader`, the leader's exit always ends
   * the run.
   */
  async ended(endsWithLeader = false): Promise<Exit | undefined> {
    await this.child;
    while (!this.#stopped) {
      await this.#alarm.sleep(this.#exit && LEFTOVER_SCAN_INTERVAL_MS);
      if (this.#stopped) break;
      // The exit is read before the scan, so that an exit during the scan is judged by the next
      // scan and not by an outdated one.
      const exit = this.#exit;
      const isEmpty = (await this.#tree.scan()).length === 0;
      if (exit && !this.#stopped && (isEmpty || endsWithLeader || exit.status !== 0)) return exit;
    }
    return undefined;
  }

  /**
   * Stops the run, and resolves when all its processes are gone. Later calls change nothing, so
   * that a run is signalled only once.
   */
  stop(signal?: NodeJS.Signals, onSignalled?: () => void): Promise<Exit | undefined> {
    this.#stopped ??= this.#performStop(signal, onSignalled);
    this.#alarm.wake();
    return this.#stopped;
  }

  get recipients(): Recipient[] {
    return this.#stop?.recipients ?? [];
  }

  /** The worker's own exit, for when the leader is a launcher whose status hides it. */
  get workerExit(): Exit | undefined {
    return this.#stop?.workerExit;
  }

  force(): void {
    void this.stop();
    this.#stop?.force();
  }

  /**
   * Passes a signal to the real workers and skips their launchers, most of which would die of it.
   */
  async forward(signal: NodeJS.Signals): Promise<void> {
    const scan = await this.#scan();
    // A terminal reports a resize to its whole foreground process group, so SIGWINCH goes to every
    // process in the leader's session.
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

  /** Describes the run's processes as they are now, or on macOS as they were up to a second ago. */
  inspect(): InspectedProcess[] {
    const scan = new TreeScan(this.#tree.glance(), this.#system.platform, this.#options.stop);
    return scan.members.map((member) => ({
      ...scan.details(member),
      pid: member.pid,
      program: scan.program(member),
    }));
  }

  /** Pauses the run's processes, and returns a function that resumes them. */
  suspend(): () => void {
    const { platform } = this.#system;
    const { leader, holder } = this.#tree;
    // On macOS the last listing may lack the newest processes, so the whole process group is
    // signalled as well.
    const group = platform.refresh && leader ? [-(holder ?? leader)] : [];
    const pausedPids = this.#tree
      .glance()
      .flatMap(({ pid, state }) => (state === 'running' ? pid : []));
    for (const pid of [...pausedPids, ...group]) platform.signal(pid, 'SIGSTOP');
    this.#stop?.setPaused(true);
    return () => {
      this.#stop?.setPaused(false);
      const members = this.#tree
        .glance()
        .flatMap(({ pid }) => (pausedPids.includes(pid) ? pid : []));
      for (const pid of [...members, ...group]) platform.signal(pid, 'SIGCONT');
    };
  }

  async #performStop(signal?: NodeJS.Signals, onSignalled?: () => void): Promise<Exit | undefined> {
    const { emit, stop: options, helpStop } = this.#options;
    // Behind a launcher, the worker has another pid than the one that `started` has named.
    const emitWithPid: Emit = (event) =>
      emit('pids' in event || event.type === 'signalled' ? { ...event, runPid: this.pid } : event);
    const stop = new Stop(this.#tree, { ...options, asked: signal }, emitWithPid);
    stop.onSignalled = () => {
      this.#recordStopPlan();
      onSignalled?.();
    };
    this.#stop = stop;
    const child = await this.child.catch(() => undefined);
    const outsideSignal = await this.#system.witness?.signalOfRun(this.#spawnedAt);
    const scan = await this.#scan();
    if (outsideSignal) stop.noteOutsideSignal(outsideSignal, this.#descendantsOfReworker(scan));
    const helper = helpStop?.(scan);
    if (helper) await helper.ready;
    await stop.run(helper ? undefined : scan);
    // The leader's exit event may arrive after the scan that found the leader gone. The wait for it
    // is limited, because it never arrives if the leader cannot be killed.
    const exitTimeout = new Alarm();
    const exit = await Promise.race([
      child?.exited,
      exitTimeout.sleep(EXIT_EVENT_TIMEOUT_MS).then(() => undefined),
    ]);
    exitTimeout.wake();
    await child?.holder?.release();
    this.#system.guardian?.forget(this);
    this.#system.runs.delete(this);
    this.#tree.close();
    const workerExit = helper?.finish() ?? stop.workerExit;
    return exit && exit.status > 128 ? (workerExit ?? exit) : exit;
  }

  async #scan(): Promise<TreeScan> {
    return new TreeScan(await this.#tree.scan(), this.#system.platform, this.#options.stop);
  }

  /**
   * Returns the members that an outside supervisor can have signalled. A supervisor finds processes
   * through their parents, so it misses an orphan unless reworker has adopted it.
   */
  #descendantsOfReworker(scan: TreeScan): ProcessInfo[] {
    const topMembers = scan.members.filter(
      ({ pid, ppid }) => pid === this.#tree.leader || ppid === process.pid,
    );
    return topMembers.flatMap((member) => [member, ...scan.descendants(member)]);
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
