import { constants } from 'node:os';
import { Batcher } from '../changes/batcher.ts';
import { SharedChecks, sharesCheck } from '../check/shared-checks.ts';
import { SharedCompilers } from '../check/shared-compilers.ts';
import { readEnvironment } from '../config/environment.ts';
import {
  checkRunnable,
  configLabel,
  makePlan,
  type Plan,
  pick,
  type WorkerSpec,
} from '../config/plan.ts';
import type { Options } from '../config/schema.ts';
import { errorMessage, ReworkerError } from '../errors.ts';
import type { EventBody } from '../events.ts';
import type { Screen } from '../output/screen.ts';
import { System } from '../process/system.ts';
import { saveTerminal } from '../process/terminal.ts';
import { runsServer } from '../runtimes/self-watching.ts';
import { Progress } from '../util/progress.ts';
import { Watcher } from '../watch/watcher.ts';
import { warningsOnCommand } from './command-advice.ts';
import { Dependencies } from './dependencies.ts';
import { waitUntilFresh } from './freshness.ts';
import { type Obstacle, obstacleOf, oldRunOf } from './obstacles.ts';
import type { WorkerSetup } from './starter.ts';
import { Subscriptions } from './subscriptions.ts';
import { Worker } from './worker.ts';

/** These keys only say when to restart, so editing them leaves the worker running. */
const NO_RESTART_KEYS = new Set([
  'watch',
  'ignore',
  'ext',
  'gitignore',
  'debounce',
  'poll',
  'pollInterval',
  'onExit',
  'check',
  'overlap',
  'keep',
  'isKeptByName',
  'needs',
]);
/** A Procfile cannot say what needs what, so its server gets this long to come up. */
const SERVER_BOOT_MS = 10_000;

/** What the workers share with the rest of the process. */
export interface Surroundings {
  screen: Screen;
  /** The guardian inherits these descriptors. */
  keptOpen?: number[];
}

/** All the workers of one reworker, on one watcher, kept up to date with the config file. */
export class WorkerGroup {
  plan: Plan;
  readonly done: Promise<number>;
  readonly dependencies = new Dependencies(() => this.#workers);
  readonly #options: Options;
  readonly #screen: Screen;
  readonly #progress = new Progress(() => this.#onProgress());
  readonly #send: (event: EventBody, worker?: string) => void;
  readonly #system: System;
  readonly #checks: SharedChecks;
  readonly #compilers: SharedCompilers;
  #workers: Worker[] = [];
  /** Workers that the config no longer has, until they are gone. */
  readonly #leaving = new Set<Worker>();
  readonly #configEdits: Batcher;
  #watcher: Watcher | undefined;
  #subscriptions: Subscriptions | undefined;
  #restoreTerminal = (): void => {};
  #finish: (status: number) => void = () => {};
  #isQuitting = false;
  #started: Promise<void> | undefined;
  /** Set while the config file has an error. */
  #configError: string | undefined;

  /** Throws a `ReworkerError` if the options cannot be run. Nothing starts before `start`. */
  constructor(
    options: Options,
    { screen, keptOpen }: Surroundings,
    send: (event: EventBody, worker?: string) => void,
  ) {
    this.#options = options;
    this.#screen = screen;
    this.#send = send;
    this.#system = new System(send, keptOpen);
    this.#checks = new SharedChecks(this.#system, () => this.#catchUp());
    this.#compilers = new SharedCompilers({
      system: this.#system,
      // A build may have made new folders, or they may be polled, so no event can be relied on.
      catchUp: async () => this.#subscriptions?.compareAll(),
      onVerdict: () => {
        for (const { spec, changes } of this.#workers) if (spec.compiler) changes.onBuilt();
      },
    });
    this.plan = checked(makePlan(options));
    this.#configEdits = new Batcher({
      debounceMs: () => undefined,
      isGitAtWork: () => false,
      countsRewrite: () => false,
      catchUp: () => this.#catchUp(),
      onQuiet: () => {
        if (this.#configEdits.take().length > 0) this.#reload();
        this.#progress.report();
      },
    });
    this.#workers = setupsOf(this.plan).map((setup) => this.#createWorker(setup, true));
    this.done = new Promise((resolve) => {
      this.#finish = resolve;
    });
  }

  /** Returns the named workers, or all if none is named. It throws if a name is unknown. */
  workers(names?: readonly string[]): Worker[] {
    const named = this.#workers.map((worker) => ({ name: worker.spec.name, worker }));
    return pick(named, names).map(({ worker }) => worker);
  }

  get #everyone(): Worker[] {
    return [...this.#workers, ...this.#leaving];
  }

  async wasSentToTree(signal: NodeJS.Signals): Promise<boolean> {
    return (await this.#system.witness?.hasHadToo(signal)) ?? false;
  }

  suspend(): () => void {
    return this.#system.suspend();
  }

  /** Later calls change nothing. */
  start(): Promise<void> {
    this.#started ??= Promise.resolve().then(() => this.#start());
    return this.#started;
  }

  async #start(): Promise<void> {
    this.#announceConfig(false);
    try {
      // A debugger that cannot work is an error before anything has started.
      if (!this.#isQuitting)
        await Promise.all(this.#workers.map((worker) => worker.starter.openDebugger()));
    } catch (error) {
      this.#abort(error instanceof ReworkerError ? error : new ReworkerError(errorMessage(error)));
    }
    if (this.#isQuitting) return;
    if (!this.#screen.interactive)
      this.#restoreTerminal = saveTerminal(this.#system.platform, () => this.#screen.reset());
    this.#watcher = new Watcher({
      cwd: this.plan.cwd,
      emit: this.#send,
      onRefusal: (error) => this.#abort(error),
    });
    this.#subscriptions = new Subscriptions(this.#watcher, {
      plan: () => this.plan,
      workers: () => this.#workers,
      send: this.#send,
      onConfigEdit: (change) => this.#configEdits.add(change),
    });
    for (const worker of this.#workers) worker.start();
    this.#subscriptions.updateSoon();
  }

  /** Resolves when their runs are gone, or they have been restarted. */
  async stopWorkers(workers: Worker[]): Promise<void> {
    await this.start();
    for (const worker of this.dependencies.inStopOrder(workers)) worker.send({ type: 'stop' });
    while (workers.some(isBeingStopped)) await this.#progress.next();
    await Promise.all(workers.map(({ starter }) => starter.spares.whenClear()));
  }

  /** Resolves when the workers run the newest code, and so do those that they need. */
  whenFresh(
    names: readonly string[] | undefined,
    timeoutMs: number,
    signal?: AbortSignal,
  ): Promise<void> {
    const awaited = (): Worker[] => this.dependencies.withNeeds(this.workers(names));
    const compared = this.start().then(() => this.#subscriptions?.compareAll());
    const obstacles = (): Obstacle[] => {
      if (this.#isQuitting) return [{ reason: 'reworker is stopping', isFinal: true }];
      if (this.#configEdits.isOpen) return [{ reason: 'the config file is being written' }];
      if (this.#configError)
        return [{ reason: `the config file has an error: ${this.#configError}`, isFinal: true }];
      for (const { changes } of awaited()) changes.hurry();
      // A worker that the config no longer has may take a job that is meant for another.
      const leaving = names?.length ? [] : [...this.#leaving];
      return [...awaited().map(obstacleOf), ...leaving.map(oldRunOf)].filter(
        (each) => each !== undefined,
      );
    };
    // A watcher that has been closed never finishes its first scan.
    const caughtUp = Promise.race([compared, this.done.then(() => {})]);
    return waitUntilFresh({
      caughtUp,
      obstacles,
      nextProgress: () => this.#progress.next(),
      timeoutMs,
      signal,
    });
  }

  /** `status` gives reworker's exit status, in place of that of the workers. */
  quit(signal?: NodeJS.Signals, status?: () => number): void {
    if (this.#isQuitting) return;
    this.#isQuitting = true;
    this.#system.witness?.onQuit(signal !== undefined);
    this.#watcher?.close();
    this.#subscriptions?.close();
    this.#configEdits.close();
    void this.#compilers.keepOnly([]);
    const workers = this.#everyone;
    if (!status) this.#send({ type: 'quitting', signal });
    for (const worker of workers) {
      const earlier = worker.current
        ? workers.filter((other) => this.dependencies.outlives(worker, other))
        : [];
      const quit = (): void => worker.send({ type: 'quit', signal });
      if (earlier.length === 0) quit();
      else void Promise.all(earlier.map(({ done }) => done)).then(quit);
    }
    void Promise.all(workers.map(({ done }) => done)).then(async () => {
      await Promise.all([this.#checks.whenGone(), this.#compilers.keepOnly([])]);
      await this.#system.close();
      const neverRan = signal ? 128 + constants.signals[signal] : 0;
      const statuses = this.#workers.map(({ runs }) => runs.lastExit?.status ?? neverRan);
      this.#finish(status?.() ?? statuses.find((each) => each !== 0) ?? 0);
    });
  }

  kill(): void {
    this.quit();
    for (const worker of this.#everyone) worker.send({ type: 'force' });
    for (const run of this.#checks.runs) run.force();
  }

  #abort(error: ReworkerError): void {
    this.#send({ type: 'failure', message: error.message });
    this.quit(undefined, () => error.status);
  }

  #createWorker(setup: WorkerSetup, isAtLaunch: boolean): Worker {
    const worker: Worker = new Worker(setup, {
      cwd: this.plan.cwd,
      system: this.#system,
      screen: this.#screen,
      checks: this.#checks,
      compilers: this.#compilers,
      emit: (event) => this.#send(event, setup.spec.name),
      onStarted: () => this.#subscriptions?.updateSoon(),
      onFinalExit: (status) => this.quit(undefined, () => status),
      onCheckPassed: () => {
        const others = this.#workers.filter((other) => sharesCheck(other.spec, worker.spec));
        for (const other of others) other.retryFailedCheck();
      },
      catchUp: () => this.#catchUp(),
      // While another run is alive, it may be the one that has set the terminal's modes.
      onGone: () =>
        this.#everyone.every(({ runs }) => runs.all.length === 0) && this.#restoreTerminal(),
      onUnrunnable: (error) => isAtLaunch && this.quit(undefined, () => error.status),
      onProgress: () => this.#progress.report(),
      dependencies: this.dependencies,
      restartDependents: () => {
        if (this.#isQuitting) return;
        for (const other of this.dependencies.dependentsOf(worker))
          other.changes.addStep(setup.spec.name);
      },
      isNeeded: () =>
        this.#workers.some(
          (other) => isBeingStopped(other) && this.dependencies.outlives(worker, other),
        ),
      retriesUntil:
        isAtLaunch && mayNeedServer(setup.spec, this.plan) ? Date.now() + SERVER_BOOT_MS : 0,
    });
    return worker;
  }

  #onProgress(): void {
    if (!this.#isQuitting) for (const worker of this.#workers) worker.goOnIfFree();
  }

  #reload(): void {
    try {
      this.plan = checked(makePlan(this.#options, this.plan.source));
    } catch (error) {
      this.#configError = errorMessage(error).replace(/\.$/, '');
      this.#send({
        type: 'failure',
        message: `${errorMessage(error)} The workers stay as they are.`,
      });
      return;
    }
    this.#configError = undefined;
    this.#announceConfig(true);
    void this.#compilers.keepOnly(this.plan.workers);
    const before = this.#workers;
    const changed: Worker[] = [];
    this.#workers = setupsOf(this.plan).map((setup) => {
      const known = before.find(({ spec }) => spec.name === setup.spec.name);
      if (!known) return this.#createWorker(setup, false);
      if (
        howItRuns(known.starter.setup) !== howItRuns(setup) ||
        isBlockedByOldCheck(known, setup.spec)
      )
        changed.push(known);
      known.starter.setup = setup;
      known.changes.onConfigEdit();
      this.#subscriptions?.releaseConfigChanges(known);
      return known;
    });
    for (const worker of this.dependencies.inStartOrder(changed)) worker.changes.addCause('config');
    for (const worker of before.filter((worker) => !this.#workers.includes(worker))) {
      this.#leaving.add(worker);
      worker.send({ type: 'quit' });
      void worker.done.then(() => this.#leaving.delete(worker));
    }
    // A new worker may be an old one under another name, and the two must not run at once.
    const gone = Promise.all([...this.#leaving].map(({ done }) => done));
    for (const worker of this.#workers.filter((worker) => !before.includes(worker)))
      worker.start(gone);
    this.#subscriptions?.update();
  }

  #announceConfig(reloaded: boolean): void {
    const { cwd, source, workers, warnings } = this.plan;
    const names = workers.flatMap(({ name }) => name ?? []);
    if (source)
      this.#send({ type: 'config', file: configLabel(cwd, source), reloaded, workers: names });
    const kept = workers.flatMap(({ name, keep }) => (keep && name) || []);
    if (kept.length > 0) this.#send({ type: 'kept', workers: kept });
    for (const message of warnings) this.#send({ type: 'warning', code: 'config', message });
    for (const spec of workers) {
      for (const warning of warningsOnCommand(spec, workers))
        this.#send({ type: 'warning', ...warning }, spec.name);
    }
  }

  async #catchUp(): Promise<void> {
    await this.#watcher?.catchUp();
  }
}

function isBeingStopped({ state, runs }: Worker): boolean {
  return state.phase.kind === 'stopped' && runs.all.length > 0;
}

function isBlockedByOldCheck({ state, spec }: Worker, edited: WorkerSpec): boolean {
  return spec.check !== edited.check && (state.hasFailedCheck || state.phase.kind === 'checking');
}

function mayNeedServer(spec: WorkerSpec, { workers }: Plan): boolean {
  const isServer = ({ command, cwd }: WorkerSpec): boolean => runsServer(command, cwd);
  return spec.procfile !== undefined && !isServer(spec) && workers.some(isServer);
}

function checked(plan: Plan): Plan {
  checkRunnable(plan);
  const warnings = new Set(plan.warnings);
  for (const spec of plan.workers) readEnvironment(spec, (message) => warnings.add(message));
  return { ...plan, warnings: [...warnings] };
}

function setupsOf({ workers }: Plan): WorkerSetup[] {
  const width = Math.max(...workers.map(({ name = '' }) => name.length));
  return workers.map((spec, index) => ({
    spec,
    label: workers.length > 1 ? { text: (spec.name ?? '').padEnd(width), index } : undefined,
  }));
}

function howItRuns({ spec, label }: WorkerSetup): string {
  const keys = Object.entries(spec).filter(([key]) => !NO_RESTART_KEYS.has(key));
  const spellOut = (_key: string, value: unknown): unknown =>
    value instanceof RegExp ? value.source : value;
  return JSON.stringify([keys.sort(([a], [b]) => (a < b ? -1 : 1)), label !== undefined], spellOut);
}
