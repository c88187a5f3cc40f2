import type { ChangeFeed } from '../changes/feed.ts';
import type { SyntaxCheck } from '../check/syntax-check.ts';
import type { Emit, EventOf, Exit } from '../events.ts';
import type { UsedFiles } from '../imports/used-files.ts';
import type { Run } from '../process/run.ts';
import { Boot } from './boot.ts';
import type { Input, RunId, State } from './machine.ts';
import type { StartedRun, Starter } from './starter.ts';
import type { StopAdvice } from './stop-advice.ts';

/** A run that cannot get its port may take this long to end, and the old run may go meanwhile. */
const FAILING_TAKES_MS = 1000;

/** What the group of workers has to know of each run. */
export interface RunObserver {
  emit: Emit;
  onStarted(): void;
  /** Something has happened that another worker, or `status --wait`, may be waiting for. */
  onProgress(): void;
  /** A run and all its processes are gone. */
  onGone(): void;
}

export interface RunsOptions {
  starter: Starter;
  changes: ChangeFeed;
  usedFiles: UsedFiles;
  syntax: SyntaxCheck;
  advice: StopAdvice;
  group: RunObserver;
  worker: {
    readonly state: State;
    send(input: Input): void;
    /** The run could not be started. */
    fail(error: unknown, run: RunId): void;
  };
}

interface LiveRun extends StartedRun {
  boot: Boot;
  isReady: boolean;
}

/**
 * The live runs of one worker. A restart is `stop`, `prepare` and `spawn`, and each of these tells
 * the machine when it is done.
 */
export class Runs {
  /** How the newest run ended. */
  lastExit: Exit | undefined;
  /** Why the last start has made no run. */
  startError: string | undefined;
  /** Whether the newest run has ended by itself, with a status other than 0. */
  hasCrashed = false;
  /** If the newest run has failed, this is the line of its output that says why. */
  lastError: string | undefined;
  /** Whether reworker could read the output to look for that line. */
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

  /** Says for how much longer a draining run may take a job. Some do so after their signal. */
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
    const { starter, advice, group, worker } = this.#options;
    const live = this.#live.get(id);
    if (!live) return worker.send({ type: 'gone', run: id });
    const { run, probed } = live;
    live.boot.cancel();
    live.leaveDebugger();
    probed?.enter('stopped');
    const exit = await run.stop(signal, () => {
      probed?.log.endBoot();
      group.onProgress();
    });
    this.#live.delete(id);
    this.#lastGoneAt = Date.now();
    probed?.close();
    if (exit && id === this.#newest) this.lastExit = exit;
    group.onGone();
    advice.review(starter.setup.spec, run.recipients, run.workerExit ?? exit);
    if (exit && run.pid) group.emit({ type: 'stopped', pid: run.pid, ...exit });
    worker.send({ type: 'gone', run: id });
  }

  /** Does all that is slow before a spawn, so that the spawn itself need not wait for anything. */
  async prepare(signal: AbortSignal): Promise<void> {
    const { changes, starter, worker } = this.#options;
    await changes.whenMayStart(signal);
    if (signal.aborted) return;
    const { includes, save, step } = changes.takeForStart();
    await starter.prepare(signal, save, step);
    if (!signal.aborted) worker.send({ type: 'prepared', includes });
  }

  /** Starts a run, and follows it until it ends by itself or is told to stop. */
  async spawn(id: RunId): Promise<void> {
    const { changes, starter, usedFiles, syntax, group, worker } = this.#options;
    const { spec } = starter.setup;
    const { written, savedAt } = changes.onSpawn();
    let started: StartedRun;
    try {
      // The report may come while a change is being judged, which must end first.
      started = starter.start(written, () => queueMicrotask(() => changes.addCause('spare')));
    } catch (error) {
      return worker.fail(error, id);
    }
    const { run, probed, settings, origin, reader } = started;
    const warn = (message: string): void =>
      group.emit({ type: 'warning', code: 'not-ready', message });
    const live = {
      ...started,
      boot: new Boot({ spec, run, reader, log: probed?.log, warn }),
      isReady: false,
    };
    this.startError = undefined;
    this.hasCrashed = false;
    this.lastError = undefined;
    this.#live.set(id, live);
    this.#newest = id;
    if (probed && usedFiles.isOn) usedFiles.follow(probed);
    syntax.follow(settings.follows.includes('code') ? probed : undefined, settings.launch);
    const child = await run.child.catch((error: unknown) => worker.fail(error, id));
    if (!child) return;

    group.emit({
      type: 'started',
      pid: child.pid,
      sinceSaveMs: since(savedAt, Date.now()),
      ...origin,
    });
    group.onStarted();
    void this.#followBoot(live, child.pid, savedAt);
    const exit = await run.ended(spec.once);
    if (!exit) return;
    live.boot.cancel();
    probed?.enter('ended');
    const hasFailed = exit.status !== 0;
    if (hasFailed) await reader.whenCaughtUp();
    if (id !== this.#newest) return;
    this.lastExit = exit;
    this.hasCrashed = hasFailed;
    this.lastError = hasFailed ? live.lastError?.() : undefined;
    this.isOutputRead = live.lastError !== undefined;
    this.failedTryAt = hasFailed ? run.startedAt : undefined;
    const hasJustLostOld =
      this.#lastGoneAt > run.startedAt && Date.now() - this.#lastGoneAt < FAILING_TAKES_MS;
    const failedBesideOld = hasFailed && (this.#live.size > 1 || hasJustLostOld);
    if (failedBesideOld) starter.fast.onFailedBesideOld(worker.state.included);
    worker.send({
      type: 'exited',
      run: id,
      uptimeMs: Date.now() - run.startedAt,
      hasFailed,
      failedBesideOld,
    });
  }

  /** Without `--ready`, a run is ready at its spawn and boots later. A step reports neither. */
  async #followBoot(live: LiveRun, pid: number, savedAt: number): Promise<void> {
    const { group, starter, worker } = this.#options;
    const { run, boot } = live;
    const { once } = starter.setup.spec;
    const reportReady = (by: EventOf<'ready'>['by']): void => {
      const now = Date.now();
      live.isReady = true;
      group.emit({
        type: 'ready',
        pid,
        by,
        sinceStartMs: now - run.startedAt,
        sinceSaveMs: since(savedAt, now),
      });
      group.onProgress();
    };
    if (!once && !boot.hasReadySign && !boot.isCancelled) reportReady('spawn');
    const booted = await boot.wait();
    if (!booted) return;
    const { by, at } = booted;
    // This starts the next spare, which takes a moment, so it comes after the events.
    queueMicrotask(
      () => boot.isCancelled || live.probed?.enter(by === 'guess' ? 'guessed' : 'confirmed'),
    );
    if (once) return;
    if (by === 'output' || by === 'port') reportReady(by);
    const times = { sinceStartMs: since(run.startedAt, at), sinceSaveMs: since(savedAt, at) };
    group.emit({ type: 'booted', pid, by, ...times });
    const { whyExclusive } = live.probed?.log ?? {};
    starter.fast.onBooted({ ...times, included: worker.state.included, whyExclusive });
    group.onProgress();
  }
}

/** Returns nothing if either time is not known. */
function since(from: number, to: number | undefined): number | undefined {
  return from && to ? Math.max(0, Math.round(to - from)) : undefined;
}
