import type { ChangeFeed } from '../changes/feed.ts';
import type { Emit, EventOf, Exit } from '../events.ts';
import type { ProbedRuns } from '../imports/probed-runs.ts';
import type { Run } from '../process/run.ts';
import { Boot } from './boot.ts';
import type { Input, RunId } from './machine.ts';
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
  /** The run could not be started. */
  onFailure(error: unknown, run: RunId): void;
}

interface LiveRun extends StartedRun {
  boot: Boot;
  isReady: boolean;
}

/** The live runs of one worker. A restart is `stop`, `prepare` and `spawn`, and each reports its end to the machine. */
export class Runs {
  /** How the newest run ended. */
  lastExit: Exit | undefined;
  /** If it has failed, the line of its output that says why. */
  lastError: string | undefined;
  /** Whether that line could be looked for. */
  isOutputRead = false;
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

  find(id: RunId | undefined): Pick<LiveRun, 'run' | 'boot' | 'isReady'> | undefined {
    return id === undefined ? undefined : this.#live.get(id);
  }

  /** For a run that has been told to stop: how much longer it may take a job. A signal is not the end of that. */
  takesJobsForMs(id: RunId): number {
    const live = this.#live.get(id);
    // A worker that is signalled as it boots may look at the signal only much later.
    if (!live?.boot.sign || live.run.recipients.length === 0) return live ? Infinity : 0;
    const ends = live.run.recipients.map(({ signalledAt, program }) => {
      return signalledAt + (program.queue?.takesJobsForMs ?? Infinity);
    });
    return Math.max(...ends) - Date.now();
  }

  async stop(id: RunId, signal: NodeJS.Signals | undefined): Promise<void> {
    const { starter, probedRuns, advice, emit, onGone, sendToMachine } = this.#options;
    const live = this.#live.get(id);
    if (!live) return sendToMachine({ type: 'gone', run: id });
    const { run } = live;
    live.boot.cancel();
    live.leaveDebugger();
    probedRuns.onStop(run);
    const exit = await run.stop(signal);
    this.#live.delete(id);
    this.#lastGoneAt = Date.now();
    probedRuns.onGone(run);
    if (exit && id === this.#newest) this.lastExit = exit;
    onGone();
    advice.review(starter.setup.spec, run.recipients, run.workerExit ?? exit);
    if (exit && run.pid) emit({ type: 'stopped', pid: run.pid, ...exit });
    sendToMachine({ type: 'gone', run: id });
  }

  /** Does all that is slow before a spawn, so that the spawn itself takes no turn of the event loop. */
  async prepare(signal: AbortSignal): Promise<void> {
    const { changes, starter, sendToMachine } = this.#options;
    await changes.whenQuiet();
    if (signal.aborted) return;
    const { includes, save } = changes.takeForStart();
    await starter.prepare(signal, save);
    if (!signal.aborted) sendToMachine({ type: 'prepared', includes });
  }

  /** Starts a run, and follows it until it ends by itself or is told to stop. */
  async spawn(id: RunId): Promise<void> {
    const { changes, starter, probedRuns, emit, onFailure, sendToMachine } = this.#options;
    const { spec } = starter.setup;
    const { written, savedAt } = changes.onSpawn();
    let started: StartedRun;
    try {
      started = starter.start(written);
    } catch (error) {
      return onFailure(error, id);
    }
    const { run, probed, origin, reader } = started;
    const warn = (message: string): void => emit({ type: 'warning', code: 'not-ready', message });
    const live = {
      ...started,
      boot: new Boot({ spec, run, reader, log: probed?.log, warn }),
      isReady: false,
    };
    this.lastError = undefined;
    this.#live.set(id, live);
    this.#newest = id;
    if (probed) probedRuns.onStart(probed, () => live.boot.sign);
    const child = await run.child.catch((error: unknown) => onFailure(error, id));
    if (!child) return;

    emit({ type: 'started', pid: child.pid, sinceSaveMs: since(savedAt, Date.now()), ...origin });
    void this.#followBoot(live, child.pid, savedAt);
    const exit = await run.ended(spec.once);
    if (!exit) return;
    live.boot.cancel();
    const hasFailed = exit.status !== 0;
    if (hasFailed) await reader.whenCaughtUp();
    if (id !== this.#newest) return;
    this.lastExit = exit;
    this.lastError = hasFailed ? live.lastError?.() : undefined;
    this.isOutputRead = live.lastError !== undefined;
    this.failedTryAt = hasFailed ? run.startedAt : undefined;
    const hasJustLostOld =
      this.#lastGoneAt > run.startedAt && Date.now() - this.#lastGoneAt < FAILING_TAKES_MS;
    const failedBesideOld = hasFailed && (this.#live.size > 1 || hasJustLostOld);
    sendToMachine({
      type: 'exited',
      run: id,
      uptimeMs: Date.now() - run.startedAt,
      hasFailed,
      failedBesideOld,
    });
  }

  /** A run with no sign of its own is ready at its spawn, and has booted later. A step is neither: it ends. */
  async #followBoot(live: LiveRun, pid: number, savedAt: number): Promise<void> {
    const { emit, starter } = this.#options;
    const { run, boot } = live;
    const { once } = starter.setup.spec;
    const reportReady = (by: EventOf<'ready'>['by']): void => {
      const now = Date.now();
      live.isReady = true;
      emit({
        type: 'ready',
        pid,
        by,
        sinceStartMs: now - run.startedAt,
        sinceSaveMs: since(savedAt, now),
      });
    };
    if (!once && !boot.hasReadySign && !boot.isCancelled) reportReady('spawn');
    const booted = await boot.wait();
    if (!booted || once) return;
    const { by, at } = booted;
    if (by === 'output' || by === 'port') reportReady(by);
    emit({
      type: 'booted',
      pid,
      by,
      sinceStartMs: since(run.startedAt, at),
      sinceSaveMs: since(savedAt, at),
    });
  }
}

/** Returns nothing if either time is not known. */
function since(from: number, to: number | undefined): number | undefined {
  return from && to ? Math.max(0, Math.round(to - from)) : undefined;
}
