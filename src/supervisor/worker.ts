import { setTimeout as sleep } from 'node:timers/promises';
import type { WorkerSpec } from '../config/plan.ts';
import { errorMessage, ReworkerError } from '../errors.ts';
import type { Emit, EventOf, Exit, FileChange } from '../events.ts';
import type { Run, System } from '../process/run.ts';
import { displayPath } from '../util/paths.ts';
import type { Change } from '../watch/files.ts';
import { ChangeFeed } from './changes.ts';
import { isCheckOutput, Rechecks } from './check.ts';
import type { CheckResult, CheckRuns } from './check-runs.ts';
import { Loop } from './loop.ts';
import { currentRun, type Effect, type Phase, type Policy, type RunId } from './machine.ts';
import { Readiness } from './readiness.ts';
import { type Assignment, Starter } from './starter.ts';
import { StopAdvice } from './stop-advice.ts';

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
  checks: CheckRuns;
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
  readonly #rechecks: Rechecks;
  readonly #advice: StopAdvice;
  readonly #runs = new Map<RunId, LiveRun>();
  #task = new AbortController();
  #finish = (): void => {};
  #gate: Promise<unknown> | undefined;
  /** The last save behind the coming start. What a check writes is none. */
  #savedAt = 0;
  /** When the last run or check began, if it failed. */
  #failedTryAt: number | undefined;
  #lastCheck: CheckResult | undefined;
  /** A `restart --now` is waiting for its check. */
  #isUrgent = false;
  #isPaused = false;
  #isStale = false;

  constructor(assignment: Assignment, context: WorkerContext) {
    const { system, checks, emit, catchUp } = context;
    const spec = (): WorkerSpec => this.spec;
    this.#context = context;
    this.starter = new Starter(assignment, system, (event) =>
      emit(event.type === 'waiting' ? { ...event, holdsRestart: this.#loop.state.phase.kind === 'stopping' } : event),
    );
    this.#advice = new StopAdvice(emit);
    const isBuilt = (change: Change): boolean =>
      checks.wasRunning(this.spec, change.at) && isCheckOutput(change, this.spec.cwd);
    this.changes = new ChangeFeed({ spec, emit, catchUp, isBuilt, onQuiet: () => this.#takeChanges() });
    this.#rechecks = new Rechecks(this.changes, spec, emit);
    const policy = (): Policy => ({ ...this.spec, hasCheck: Boolean(this.spec.check) });
    this.#loop = new Loop(
      policy,
      (effect) => this.#perform(effect),
      () => this.#noteDown(),
    );
    this.done = new Promise((resolve) => {
      this.#finish = resolve;
    });
  }

  get spec(): WorkerSpec {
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

  restart(cause: EventOf<'restarting'>['cause']): void {
    const { kind } = this.#loop.state.phase;
    if (kind === 'quitting' || kind === 'done') return;
    const changes = this.changes.take();
    if (cause !== 'change') this.changes.editedAt = performance.now();
    for (const { at } of changes) this.#savedAt = Math.max(this.#savedAt, at);
    const isUnderWay = (kind === 'stopping' || kind === 'preparing') && !this.spec.check && cause === 'change';
    if (!isUnderWay)
      this.#context.emit({ type: 'restarting', cause, changes: changes.map((each) => this.#describe(each)) });
    this.#loop.dispatch({ type: 'change' });
  }

  restartNow(): void {
    this.restart('request');
    this.#isUrgent = this.#loop.state.phase.kind === 'checking';
    this.#loop.dispatch({ type: 'hurry' });
  }

  /** Another worker's save may have fixed what made the shared check fail for this one. */
  retryFailedCheck(): void {
    if (this.#isStale && !this.#isPaused && this.#loop.state.phase.kind !== 'checking') this.restart('change');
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

  #due(): Change[] {
    return this.#isPaused ? [] : this.changes.due();
  }

  #takeChanges(): void {
    const changes = this.#due();
    const isChecking = this.#loop.state.phase.kind === 'checking';
    if (isChecking ? this.#rechecks.cancels(changes) : changes.length > 0) this.restart('change');
  }

  /** A worker that a failed check has left on old code waits for a fix just as one that has crashed. */
  #noteDown(): void {
    const { kind } = this.#loop.state.phase;
    const isDown = kind === 'idle' || kind === 'backoff' || (kind === 'running' && this.#isStale);
    this.changes.setDown(isDown, this.#failedTryAt);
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
        return void this.starter.close().then(this.#finish);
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
    const { checks, emit } = this.#context;
    const { spec, changes } = this;
    const options = () => this.starter.forCheck(spec.check ?? '');
    const result = await checks.result({ spec, since: changes.editedAt, options, emit }, signal);
    if (!result || signal.aborted) return;
    const again = this.#rechecks.afterCheck(this.#due());
    if (again === 'at once') return this.restart('change');
    if (again === 'never' && !this.#isPaused) changes.take();
    const { exit, durationMs } = result;
    const passed = exit.status === 0;
    if (!passed) emit({ type: 'check-failed', ...exit, stalePid: this.current?.pid });
    // A restart for what the same check has built for another worker goes by the result that we had.
    else if (result !== this.#lastCheck) emit({ type: 'check-passed', durationMs });
    this.#lastCheck = result;
    this.#failedTryAt = passed ? undefined : Date.now() - durationMs;
    this.#isStale = !passed;
    this.#loop.dispatch({ type: 'checked', passed });
    if (this.#isUrgent) this.#loop.dispatch({ type: 'hurry' });
    this.#isUrgent = false;
  }

  async #prepare(signal: AbortSignal): Promise<void> {
    await this.#gate;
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
    emit({ type: 'started', pid, sinceSaveMs: sinceSave() });
    void readiness.wait().then((by) => {
      live.isReady = by !== undefined;
      if (by) emit({ type: 'ready', pid, by, sinceStartMs: Date.now() - run.startedAt, sinceSaveMs: sinceSave() });
    });
    const exit = await run.ended();
    if (!exit) return;
    this.lastExit = exit;
    this.#failedTryAt = exit.status === 0 ? undefined : run.startedAt;
    this.#loop.dispatch({ type: 'exited', run: id, uptimeMs: Date.now() - run.startedAt });
  }

  async #stop(id: RunId, signal: NodeJS.Signals | undefined): Promise<void> {
    const live = this.#runs.get(id);
    if (!live) return;
    const { run } = live;
    live.readiness.cancel();
    live.letGo();
    const exit = await run.stop(signal);
    this.#runs.delete(id);
    if (exit && id === this.#loop.state.lastRun) this.lastExit = exit;
    this.#context.onGone();
    this.#advice.review(this.spec.cwd, run.recipients, exit);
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
