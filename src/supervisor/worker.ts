import { setTimeout as sleep } from 'node:timers/promises';
import { ChangeFeed } from '../changes/feed.ts';
import { Vetoes } from '../changes/vetoes.ts';
import { Checker } from '../check/checker.ts';
import type { CheckResult, SharedChecks } from '../check/shared-checks.ts';
import type { SharedCompilers } from '../check/shared-compilers.ts';
import { SyntaxCheck } from '../check/syntax-check.ts';
import type { WorkerSpec } from '../config/plan.ts';
import { ReworkerError, reasonOf, shortageIn } from '../errors.ts';
import type { EventBody } from '../events.ts';
import { UsedFiles } from '../imports/used-files.ts';
import type { Screen } from '../output/screen.ts';
import type { Run } from '../process/run.ts';
import type { System } from '../process/system.ts';
import { endsByDesign, forbidsOverlap } from './command-advice.ts';
import type { Dependencies } from './dependencies.ts';
import { Dispatcher } from './dispatcher.ts';
import {
  currentRun,
  type Effect,
  type Input,
  isDown,
  isIgnoringChanges,
  isStale,
  type Policy,
  type RunId,
  type State,
} from './machine.ts';
import { type RunObserver, Runs } from './runs.ts';
import { Starter, type WorkerSetup } from './starter.ts';
import { StopAdvice } from './stop-advice.ts';
import type { WorkerStatus } from './worker-status.ts';

export interface WorkerContext extends RunObserver {
  /** The folder that the paths in events are relative to. */
  cwd: string;
  system: System;
  screen: Screen;
  checks: SharedChecks;
  compilers: SharedCompilers;
  /** Resolves when the watcher has published every change made so far. */
  catchUp(): Promise<void>;
  onCheckPassed(): void;
  /** The run has ended under `--on-exit exit`. */
  onFinalExit(status: number): void;
  /** The very first start has failed. */
  onUnrunnable(error: ReworkerError): void;
  dependencies: Dependencies<Worker>;
  restartDependents(): void;
  /** Whether a worker that needs this one is being stopped, and is not gone yet. */
  isNeeded(): boolean;
  /** Until this time, a run that fails is started again. */
  retriesUntil: number;
}

/** One worker. It performs the effects that the machine returns, and decides nothing. */
export class Worker {
  readonly starter: Starter;
  readonly changes: ChangeFeed;
  readonly vetoes: Vetoes;
  readonly runs: Runs;
  readonly done: Promise<void>;
  readonly #context: WorkerContext;
  readonly #machine: Dispatcher;
  readonly #checker: Checker;
  readonly #syntax: SyntaxCheck;
  #task = new AbortController();
  #finish = (): void => {};
  #mayStart: Promise<unknown> | undefined;
  #lastFailure: string | undefined;

  constructor(setup: WorkerSetup, context: WorkerContext) {
    const { system, cwd, checks, compilers, emit, catchUp } = context;
    const spec = (): WorkerSpec => starter.setup.spec;
    const starter = new Starter(setup, system, context.screen, (event) =>
      emit(this.#addSkipHints(event)),
    );
    const usedFiles = new UsedFiles(spec, emit);
    const wasChecking = (at: number): boolean => checks.wasRunning(this.spec, at);
    const syntax = new SyntaxCheck({ system, cwd, onVerdict: () => changes.onVerdict() });
    const runningPid = (): number | undefined => this.current?.pid;
    const vetoers = () => [compilers.find(spec()) ?? [], spec().fast ? syntax : []].flat();
    const vetoes = new Vetoes({ vetoers, runningPid, emit });
    const changes: ChangeFeed = new ChangeFeed({
      spec,
      shownFrom: cwd,
      emit,
      catchUp,
      usedFiles,
      vetoes,
      wasChecking,
      onDue: () => this.send({ type: 'due' }),
      onJudged: context.onProgress,
    });
    const advice = new StopAdvice(emit, system.platform);
    const howToRun = () => starter.forCheck();
    this.starter = starter;
    this.changes = changes;
    this.vetoes = vetoes;
    this.#syntax = syntax;
    this.runs = new Runs({
      starter,
      changes,
      usedFiles,
      syntax,
      advice,
      group: context,
      worker: this,
    });
    this.#context = context;
    this.#checker = new Checker({
      checks,
      changes,
      spec,
      howToRun,
      onPassed: context.onCheckPassed,
      emit,
      runningPid,
    });
    this.#machine = new Dispatcher({
      policy: () => this.#policy(),
      perform: (effect) => this.#perform(effect),
      afterTransition: (state) => {
        this.#tellFeed(state);
        context.onProgress();
      },
    });
    this.done = new Promise((resolve) => {
      this.#finish = resolve;
    });
  }

  get spec(): WorkerSpec {
    return this.starter.setup.spec;
  }

  /** The run that has not been told to stop, if there is one. */
  get current(): Run | undefined {
    return this.runs.find(currentRun(this.#machine.state))?.run;
  }

  get state(): State {
    return this.#machine.state;
  }

  get isReady(): boolean {
    const { state } = this;
    return this.spec.once
      ? state.hasSucceeded
      : (this.runs.find(currentRun(state))?.isReady ?? false);
  }

  /** Whether the running code is older than a change. A step that has succeeded counts too. */
  get isStale(): boolean {
    const { state } = this;
    return (
      (currentRun(state) !== undefined || state.hasSucceeded) &&
      isStale(state, this.changes.ledger.latest)
    );
  }

  get retryForMs(): number {
    return Math.max(0, this.#context.retriesUntil - Date.now());
  }

  /** No run begins before `mayStart` has resolved. */
  start(mayStart?: Promise<unknown>): void {
    this.#mayStart = mayStart;
    this.send({ type: 'start' });
  }

  send(input: Input): void {
    this.#machine.dispatch(input);
  }

  /** Call this when the same check has passed for another worker, as that save may be the fix. */
  retryFailedCheck(): void {
    const { hasFailedCheck, phase } = this.state;
    if (hasFailedCheck && phase.kind !== 'waiting' && phase.kind !== 'checking')
      this.changes.addCause('change');
  }

  /**
   * Call this when another worker has changed. It sends an input only if that will do something,
   * because each transition of the machine leads to another call.
   */
  goOnIfFree(): void {
    const { phase } = this.state;
    const mayStart = phase.kind === 'waiting' && this.#blockers().length === 0;
    const mayStop =
      phase.kind === 'stopped' && phase.current !== undefined && !this.#context.isNeeded();
    if (mayStart || mayStop) this.send({ type: 'others-changed' });
  }

  status(): WorkerStatus {
    const { state } = this.#machine;
    const current = this.runs.find(currentRun(state));
    const isCrashed =
      this.runs.hasCrashed &&
      !this.runs.startError &&
      ['idle', 'backoff', 'quitting', 'done'].includes(state.phase.kind);
    return {
      name: this.spec.name,
      state: state.phase.kind,
      pid: current?.run.pid,
      ready: this.isReady,
      booted: current?.boot.sign,
      paused: state.isPaused,
      stale: this.isStale,
      starts: state.lastRun,
      draining: state.draining.flatMap((id) => this.runs.find(id)?.run.pid ?? []),
      lastExit: this.runs.lastExit,
      crashed: isCrashed || undefined,
      lastError: isCrashed ? this.runs.lastError : undefined,
      imports: this.spec.imports || undefined,
      ...this.starter.spares.status,
    };
  }

  #policy(): Policy {
    const { check, overlap, onExit, once = false } = this.spec;
    const [isBlocked, isNeeded] = [this.#blockers().length > 0, this.#context.isNeeded()];
    return {
      due: this.changes.due,
      hasCheck: Boolean(check),
      overlap: overlap ?? this.starter.fast.overlaps,
      onExit,
      isStep: once,
      isBlocked,
      isNeeded,
      retryForMs: this.retryForMs,
    };
  }

  /**
   * Returns the needed workers that are not ready. A save reaches all workers at once, so one that
   * is about to restart for it already counts as not ready.
   */
  #blockers(): Worker[] {
    return this.#context.dependencies.needsOf(this).filter(({ isReady, state, spec, changes }) => {
      const isSettled = spec.once || state.phase.kind === 'running';
      return !isReady || !isSettled || (changes.isBusy && !isIgnoringChanges(state));
    });
  }

  /** Returns the workers that this one waits for, and that will not get ready by themselves. */
  #downNeeds(): Worker[] {
    const blockers = this.state.phase.kind === 'waiting' ? this.#blockers() : [];
    return blockers.filter(({ state, changes }) => {
      const hasEnded =
        state.phase.kind === 'idle' && isDown(state) && (state.lastRun > 0 || state.hasFailedCheck);
      return state.phase.kind === 'stopped' || (hasEnded && !changes.isBusy);
    });
  }

  /** The cases are in the order of a restart. What touches a process is in runs.ts. */
  #perform(effect: Effect): void {
    const { emit, dependencies } = this.#context;
    switch (effect.type) {
      case 'take-changes': {
        const taken = this.changes.takeForRestart(effect.cause);
        const first = this.state.lastRun === 0 || undefined;
        return effect.announce
          ? emit({ type: 'restarting', cause: effect.cause, ...taken, first })
          : undefined;
      }
      case 'cancel':
        return this.#task.abort();
      case 'report-wait': {
        const [workers, down] = [namesOf(this.#blockers()), namesOf(this.#downNeeds())];
        return emit({ type: 'needs', workers, down, stalePid: this.current?.pid });
      }
      case 'check':
        return this.#beginTask(async (signal) => {
          // The check may need what the compiler builds.
          if (this.#startCompiler()) await this.changes.whenMayStart(signal);
          if (!signal.aborted) await this.#checker.run(signal, (result) => this.#onChecked(result));
        });
      case 'stop':
        return void this.runs.stop(effect.run, effect.signal);
      case 'force':
        return this.runs.find(effect.run)?.run.force();
      case 'prepare':
        return this.#beginTask(async (signal) => {
          await this.#mayStart;
          if (!signal.aborted) this.#startCompiler();
          await this.runs.prepare(signal);
        });
      case 'spawn':
        return void this.runs.spawn(effect.run);
      case 'report-exit': {
        const { next, delayMs, besideOld } = effect;
        const [pid, exit] = [this.runs.find(effect.run)?.run.pid, this.runs.lastExit];
        const neededBy = this.spec.once ? namesOf(dependencies.dependentsOf(this)) : undefined;
        const byDesign = (exit?.status === 0 && endsByDesign(this.spec)) || undefined;
        const details = {
          next,
          delayMs,
          besideOld,
          byDesign,
          lastError: this.runs.lastError,
          neededBy,
        };
        if (!pid || !exit) return;
        emit({ type: 'exited', pid, ...exit, ...details });
        return next === 'exit' ? this.#context.onFinalExit(exit.status) : undefined;
      }
      case 'backoff':
        return this.#beginTask(async (signal) => {
          await sleep(effect.ms, undefined, { signal });
          this.send({ type: 'backoff-over' });
        });
      case 'restart-dependents':
        return this.#context.restartDependents();
      case 'report-stop':
        void this.starter.spares.stop();
        return emit({ type: 'stop-requested' });
      case 'report-pause':
        return emit({ type: effect.isPaused ? 'paused' : 'resumed' });
      case 'finish':
        this.changes.close();
        return void Promise.all([this.starter.close(), this.#syntax.close()]).then(this.#finish);
    }
  }

  /**
   * Returns whether the worker has a compiler. That starts only now, when the workers that this one
   * needs are ready, because a step may install or generate what it compiles.
   */
  #startCompiler(): boolean {
    const { compilers, emit } = this.#context;
    const { compiler } = this.spec;
    compilers.start(this.spec, {
      howToRun: (tap) => this.starter.forCompiler(compiler, tap),
      emit,
    });
    return Boolean(compiler);
  }

  /** A worker has one task at a time, so this ends the one before. */
  #beginTask(task: (signal: AbortSignal) => Promise<void>): void {
    this.#task.abort();
    this.#task = new AbortController();
    const { signal } = this.#task;
    task(signal).catch((error: unknown) => {
      if (!signal.aborted) this.fail(error);
    });
  }

  #onChecked(result: CheckResult): void {
    const passed = result.exit.status === 0;
    this.runs.failedTryAt = passed ? undefined : Date.now() - result.durationMs;
    this.send({ type: 'checked', passed });
  }

  #tellFeed(state: State): void {
    const [isPaused, { phase }] = [isIgnoringChanges(state), state];
    const { failedTryAt } = this.runs;
    this.changes.follow({
      isPaused,
      isChecking: phase.kind === 'checking',
      isDown: isDown(state),
      failedTryAt,
    });
  }

  /** Adds to a `waiting` event whether a restart waits for the stop, and what would avoid that. */
  #addSkipHints(event: EventBody): EventBody {
    if (event.type !== 'waiting') return event;
    const isRestartWaiting = this.#machine.state.phase.kind === 'stopping';
    const signalled = this.runs.all.flatMap(({ recipients }) =>
      recipients.map(({ program }) => program),
    );
    return {
      ...event,
      holdsRestart: isRestartWaiting,
      canOverlap: this.starter.couldOverlap && !forbidsOverlap(this.spec, signalled),
    };
  }

  /** With `run`, the spawn has failed. Without it, the check or the preparation has. */
  fail(error: unknown, run?: RunId): void {
    const { phase, lastRun, quickExits } = this.state;
    const known = error instanceof ReworkerError ? error : new ReworkerError(reasonOf(error), 1);
    const mayPass = shortageIn(error) !== undefined && phase.kind !== 'checking';
    const message = mayPass ? `${known.message}. Trying again until it works` : known.message;
    const isRepeat = mayPass && quickExits > 0 && message === this.#lastFailure;
    if (!isRepeat) this.#context.emit({ type: 'failure', message });
    this.#lastFailure = message;
    if (phase.kind !== 'checking') this.runs.startError = known.message;
    if (!mayPass && (run === undefined ? lastRun === 0 : run === 1))
      this.#context.onUnrunnable(known);
    this.send({ type: 'failed', run, mayPass });
  }
}

function namesOf(workers: Worker[]): string[] {
  return workers.flatMap(({ spec }) => spec.name ?? []);
}
