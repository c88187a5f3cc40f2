import { setTimeout as sleep } from 'node:timers/promises';
import { errorMessage, ReworkerError } from '../errors.ts';
import type { Emit, EventOf, Exit, FileChange } from '../events.ts';
import type { Run, System } from '../process/run.ts';
import { displayPath } from '../util/paths.ts';
import type { Change } from '../watch/files.ts';
import { ChangeFeed } from './changes.ts';
import { Checker, CheckWrites } from './check.ts';
import { Loop } from './loop.ts';
import { currentRun, type Effect, type Phase, type Policy, type RunId } from './machine.ts';
import { Readiness } from './readiness.ts';
import { type Assignment, Starter } from './starter.ts';

export interface WorkerStatus {
  name?: string;
  state: Phase['kind'];
  pid?: number;
  ready: boolean;
  paused: boolean;
  /** Whether the running code is older than the files, because a check failed. */
  stale: boolean;
  starts: number;
  /** Old runs that are still finishing. */
  draining: number[];
  lastExit?: Exit;
}

export interface WorkerContext {
  /** What the paths in events are relative to. */
  cwd: string;
  system: System;
  emit: Emit;
  catchUp(): Promise<void>;
  /** A run and all its processes are gone. */
  onGone(): void;
  /** The very first start has failed. */
  onUnrunnable(error: ReworkerError): void;
}

interface LiveRun {
  run: Run;
  readiness: Readiness;
  isReady: boolean;
  letGo(): void;
}

/** One worker: feeds the state machine its inputs, and performs its effects. */
export class Worker {
  readonly starter: Starter;
  readonly changes: ChangeFeed;
  readonly done: Promise<void>;
  /** How the newest run ended. */
  lastExit: Exit | undefined;
  readonly #context: WorkerContext;
  readonly #loop: Loop;
  readonly #checker: Checker;
  readonly #checkWrites: CheckWrites;
  readonly #runs = new Map<RunId, LiveRun>();
  #task = new AbortController();
  #finish = (): void => {};
  #gate: Promise<unknown> | undefined;
  /** The last save behind the coming start. What a check writes is none. */
  #savedAt = 0;
  #isPaused = false;
  #isStale = false;

  constructor(assignment: Assignment, context: WorkerContext) {
    const { system, emit, catchUp } = context;
    this.#context = context;
    this.starter = new Starter(assignment, system, emit);
    this.changes = new ChangeFeed({ spec: () => this.spec, emit, catchUp, onQuiet: () => this.#takeChanges() });
    this.#checker = new Checker(system, emit);
    this.#checkWrites = new CheckWrites(assignment.spec.cwd, emit);
    const policy = (): Policy => ({ ...this.spec, hasCheck: Boolean(this.spec.check) });
    this.#loop = new Loop(policy, (effect) => this.#perform(effect));
    this.done = new Promise((resolve) => {
      this.#finish = resolve;
    });
  }

  get spec(): Assignment['spec'] {
    return this.starter.assignment.spec;
  }

  /** Every run that is alive, the draining ones too. */
  get runs(): Run[] {
    return [...this.#runs.values()].map(({ run }) => run);
  }

  get current(): Run | undefined {
    return this.#live()?.run;
  }

  /** No run begins before `gate` has resolved. */
  start(gate?: Promise<unknown>): void {
    this.#gate = gate;
    this.#loop.dispatch({ type: 'change' });
  }

  restart(cause: EventOf<'restarting'>['cause'], changes = this.changes.take()): void {
    const { kind } = this.#loop.state.phase;
    if (kind === 'quitting' || kind === 'done') return;
    if (kind !== 'checking') this.#checkWrites.begin(changes.map(({ path }) => path));
    for (const { at } of changes) this.#savedAt = Math.max(this.#savedAt, at);
    const isUnderWay = (kind === 'stopping' || kind === 'preparing') && !this.spec.check && cause === 'change';
    if (!isUnderWay)
      this.#context.emit({ type: 'restarting', cause, changes: changes.map((each) => this.#describe(each)) });
    this.#loop.dispatch({ type: 'change' });
  }

  setPaused(isPaused: boolean): void {
    if (this.#isPaused === isPaused) return;
    this.#isPaused = isPaused;
    this.#context.emit({ type: isPaused ? 'paused' : 'resumed' });
    void this.changes.whenQuiet().then(() => this.#takeChanges());
  }

  quit(signal?: NodeJS.Signals): void {
    this.#loop.dispatch({ type: 'quit', signal });
  }

  force(): void {
    this.#loop.dispatch({ type: 'force' });
    this.#checker.current?.force();
  }

  /** Returns how to wake what it has put to sleep. */
  suspend(): (() => void)[] {
    return [...this.runs, this.#checker.current].flatMap((run) => run?.suspend() ?? []);
  }

  status(): WorkerStatus {
    const { phase, draining, lastRun } = this.#loop.state;
    return {
      name: this.spec.name,
      state: phase.kind,
      pid: this.current?.pid,
      ready: this.#live()?.isReady ?? false,
      paused: this.#isPaused,
      stale: this.#isStale && this.current !== undefined,
      starts: lastRun,
      draining: draining.flatMap((id) => this.#runs.get(id)?.run.pid ?? []),
      lastExit: this.lastExit,
    };
  }

  #takeChanges(): void {
    const changes = this.#isPaused ? [] : this.changes.take();
    if (changes.length === 0) return;
    if (this.#loop.state.phase.kind !== 'checking' || this.#checkWrites.cancels(changes))
      this.restart('change', changes);
  }

  #perform(effect: Effect): void {
    switch (effect.type) {
      case 'check':
        return this.#beginTask((signal) => this.#check(signal));
      case 'prepare':
        return this.#beginTask((signal) => this.#prepare(signal));
      case 'backoff':
        return this.#beginTask(async (signal) => {
          await sleep(effect.ms, undefined, { signal });
          this.#loop.dispatch({ type: 'backoff-over' });
        });
      case 'cancel':
        return this.#task.abort();
      case 'spawn':
        return void this.#spawn(effect.run);
      case 'stop':
        return void this.#stop(effect.run, effect.signal);
      case 'force':
        return this.#runs.get(effect.run)?.run.force();
      case 'report-exit': {
        const { next, delayMs } = effect;
        const pid = this.#runs.get(effect.run)?.run.pid;
        return pid && this.lastExit
          ? this.#context.emit({ type: 'exited', pid, ...this.lastExit, next, delayMs })
          : undefined;
      }
      case 'finish':
        this.changes.close();
        return void Promise.all([this.#checker.whenGone(), this.starter.close()]).then(this.#finish);
    }
  }

  #beginTask(task: (signal: AbortSignal) => Promise<void>): void {
    this.#task.abort();
    this.#task = new AbortController();
    const { signal } = this.#task;
    task(signal).catch((error: unknown) => {
      if (signal.aborted) return;
      this.#fail(error, this.#loop.state.lastRun === 0);
      this.#loop.dispatch(
        this.#loop.state.phase.kind === 'checking' ? { type: 'checked', passed: false } : { type: 'failed' },
      );
    });
  }

  async #check(signal: AbortSignal): Promise<void> {
    const startedAt = Date.now();
    const exit = await this.#checker.run(this.starter.forCheck(this.spec.check ?? ''), signal);
    // What the check wrote last must be in before the restart, or it would cause another.
    if (exit) await this.#context.catchUp();
    if (signal.aborted) return;
    this.#takeChanges();
    if (!exit || signal.aborted) return;
    if (this.#checkWrites.needsRerun()) return this.#loop.dispatch({ type: 'change' });
    const passed = exit.status === 0;
    this.#isStale = !passed;
    this.#context.emit(
      passed
        ? { type: 'check-passed', durationMs: Date.now() - startedAt }
        : { type: 'check-failed', ...exit, stalePid: this.current?.pid },
    );
    if (!signal.aborted) this.#loop.dispatch({ type: 'checked', passed });
  }

  async #prepare(signal: AbortSignal): Promise<void> {
    await this.#gate;
    await this.changes.guard.whenReady();
    await this.changes.whenQuiet();
    if (!signal.aborted) await this.starter.prepare(signal);
    if (!signal.aborted) this.#loop.dispatch({ type: 'prepared' });
  }

  async #spawn(id: RunId): Promise<void> {
    const { emit } = this.#context;
    const causes = this.changes.serve();
    const savedAt = this.#savedAt;
    this.#savedAt = 0;
    const sinceSave = (): number | undefined => (savedAt ? Math.max(0, Math.round(Date.now() - savedAt)) : undefined);
    const readiness = new Readiness(this.spec);
    const live = {
      ...this.starter.start(
        causes.map(({ path }) => path),
        readiness.onLine,
      ),
      readiness,
      isReady: false,
    };
    const { run } = live;
    this.#runs.set(id, live);
    this.#isStale &&= Boolean(this.spec.check);
    const child = await run.child.catch((error: unknown) => this.#fail(error, id === 1));
    if (!child) return this.#loop.dispatch({ type: 'failed', run: id });

    const { pid } = child;
    if (this.current === run) this.changes.guard.started(run, causes);
    emit({ type: 'started', pid, sinceSaveMs: sinceSave() });
    void readiness.wait().then((by) => {
      live.isReady = by !== undefined;
      if (by) emit({ type: 'ready', pid, by, sinceStartMs: Date.now() - run.startedAt, sinceSaveMs: sinceSave() });
    });
    const exit = await run.ended();
    if (!exit) return;
    this.lastExit = exit;
    this.changes.guard.ending(run, true);
    this.#loop.dispatch({ type: 'exited', run: id, uptimeMs: Date.now() - run.startedAt });
  }

  async #stop(id: RunId, signal: NodeJS.Signals | undefined): Promise<void> {
    const live = this.#runs.get(id);
    if (!live) return;
    const { run } = live;
    live.readiness.cancel();
    live.letGo();
    this.changes.guard.ending(run, false);
    const exit = await run.stop(signal);
    this.#runs.delete(id);
    this.changes.guard.gone(run);
    if (exit && id === this.#loop.state.lastRun) this.lastExit = exit;
    this.#context.onGone();
    if (exit && run.pid) this.#context.emit({ type: 'stopped', pid: run.pid, ...exit });
    this.#loop.dispatch({ type: 'gone', run: id });
  }

  #fail(error: unknown, isFirst: boolean): void {
    const known = error instanceof ReworkerError ? error : new ReworkerError(errorMessage(error), 1);
    this.#context.emit({ type: 'failure', message: known.message });
    if (isFirst) this.#context.onUnrunnable(known);
  }

  #live(): LiveRun | undefined {
    return this.#runs.get(currentRun(this.#loop.state) ?? -1);
  }

  #describe({ path, before, after }: Change): FileChange {
    const kind = before === undefined ? 'added' : after === undefined ? 'removed' : 'changed';
    return { path: displayPath(this.#context.cwd, path), kind };
  }
}
