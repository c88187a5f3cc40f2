import type { ChangeFeed } from '../changes/feed.ts';
import type { Emit, Exit } from '../events.ts';
import type { ProbedRuns } from '../probe/probed-runs.ts';
import type { Run } from '../process/run.ts';
import { innerWatcherWarning } from './inner-watcher.ts';
import type { Input, RunId } from './machine.ts';
import { Readiness } from './readiness.ts';
import type { StartedRun, Starter } from './starter.ts';
import type { StopAdvice } from './stop-advice.ts';

/** How long a run may take to end after it has failed to get a port. The old run that held the port may go meanwhile. */
const FAILING_TAKES_MS = 1000;

export interface RunsOptions {
  starter: Starter;
  changes: ChangeFeed;
  probedRuns: ProbedRuns;
  advice: StopAdvice;
  emit: Emit;
  sendToMachine(input: Input): void;
  /** A run and all its processes are gone. */
  onGone(): void;
  onFailure(error: unknown, isFirstRun: boolean): void;
}

interface LiveRun extends StartedRun {
  readiness: Readiness;
  isReady: boolean;
}

/** The live runs of one worker. A restart is `stop`, `prepare` and `spawn`, and each reports its end to the machine. */
export class Runs {
  /** How the newest run ended. */
  lastExit: Exit | undefined;
  /** When the last run or check began, if it failed. */
  failedTryAt: number | undefined;
  readonly #options: RunsOptions;
  readonly #live = new Map<RunId, LiveRun>();
  #newest: RunId | undefined;
  #lastGoneAt = 0;

  constructor(options: RunsOptions) {
    this.#options = options;
  }

  /** Every run that is alive, the draining ones too. */
  get all(): Run[] {
    return [...this.#live.values()].map(({ run }) => run);
  }

  find(id: RunId | undefined): { run: Run; isReady: boolean } | undefined {
    return id === undefined ? undefined : this.#live.get(id);
  }

  async stop(id: RunId, signal: NodeJS.Signals | undefined): Promise<void> {
    const { starter, probedRuns, advice, emit, onGone, sendToMachine } = this.#options;
    const live = this.#live.get(id);
    if (!live) return;
    const { run } = live;
    live.readiness.cancel();
    live.leaveDebugger();
    probedRuns.onStop(run);
    const exit = await run.stop(signal);
    this.#live.delete(id);
    this.#lastGoneAt = Date.now();
    probedRuns.onGone(run);
    if (exit && id === this.#newest) this.lastExit = exit;
    onGone();
    advice.review(run.recipients, run.workerExit ?? exit, () => innerWatcherWarning(starter.setup.spec));
    if (exit && run.pid) emit({ type: 'stopped', pid: run.pid, ...exit });
    sendToMachine({ type: 'gone', run: id });
  }

  /** Does all that is slow before a spawn, so that the spawn itself takes no turn of the event loop. */
  async prepare(signal: AbortSignal): Promise<void> {
    const { changes, starter, sendToMachine } = this.#options;
    await changes.whenQuiet();
    if (!signal.aborted) await starter.prepare(signal, changes.save);
    if (!signal.aborted) sendToMachine({ type: 'prepared' });
  }

  /** Starts a run, and follows it until it ends by itself or is told to stop. */
  async spawn(id: RunId): Promise<void> {
    const { changes, starter, probedRuns, emit, onFailure, sendToMachine } = this.#options;
    const { paths, savedAt } = changes.takeForStart();
    const sinceSave = (): number | undefined => (savedAt ? Math.max(0, Math.round(Date.now() - savedAt)) : undefined);
    const readiness = new Readiness(starter.setup.spec);
    const live = { ...starter.start(paths, readiness.onLine), readiness, isReady: false };
    const { run, probed, origin } = live;
    this.#live.set(id, live);
    this.#newest = id;
    if (probed) probedRuns.onStart(probed, () => live.isReady);
    const child = await run.child.catch((error: unknown) => onFailure(error, id === 1));
    if (!child) return sendToMachine({ type: 'failed', run: id });

    const { pid } = child;
    emit({ type: 'started', pid, sinceSaveMs: sinceSave(), ...origin });
    void readiness.wait().then((by) => {
      if (starter.setup.spec.once) return;
      live.isReady = by !== undefined;
      if (by) emit({ type: 'ready', pid, by, sinceStartMs: Date.now() - run.startedAt, sinceSaveMs: sinceSave() });
    });
    const exit = await run.ended(starter.setup.spec.once);
    if (!exit) return;
    this.lastExit = exit;
    const hasFailed = exit.status !== 0;
    this.failedTryAt = hasFailed ? run.startedAt : undefined;
    const hasJustLostOld = this.#lastGoneAt > run.startedAt && Date.now() - this.#lastGoneAt < FAILING_TAKES_MS;
    const failedBesideOld = hasFailed && (this.#live.size > 1 || hasJustLostOld);
    sendToMachine({ type: 'exited', run: id, uptimeMs: Date.now() - run.startedAt, hasFailed, failedBesideOld });
  }
}
