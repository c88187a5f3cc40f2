import type { WorkerSpec } from '../config/plan.ts';
import type { BootSign, Emit } from '../events.ts';
import type { ProbeLog } from '../probe/probe-log.ts';
import type { Run } from '../process/run.ts';
import type { ProbedRun } from '../spares/run-settings.ts';
import type { Spares } from '../spares/spares.ts';
import { blindSpotOf } from './blind-spots.ts';

const LOOK_EVERY_MS = 200;
/** A boot may only have paused, so the run is followed for this much longer. */
const AFTER_BOOT_MS = 10_000;
/** A run's last writes can be noticed after its end, so its log is kept for this long. */
const KEEP_LOG_MS = 5000;

interface FollowedRun extends ProbedRun {
  /** Set once the run has booted, as supervisor/boot.ts judges that. */
  bootSign(): BootSign | undefined;
  bootedAt?: number;
  goneAt?: number;
}

/** What the probes of a worker's runs have shown up to one moment. */
export interface Evidence {
  /** The log of the current run, if there is one. */
  log: ProbeLog | undefined;
  /** Why that log may lack files that the run depends on. */
  blindSpot: string | undefined;
  /** The runs that can have written a file just now. */
  writers: { log: ProbeLog; goneAt?: number }[];
}

export interface ProbedRunsOptions {
  spec(): WorkerSpec;
  emit: Emit;
  spares: Spares;
  /** Whether the worker is on its way to another run, or to its end. */
  isLeavingRun(): boolean;
  /** A run came from a spare, and has shown that it should have started cold. */
  onWrongWarmStart(): void;
}

/** Reads the logs of one worker's runs. It answers what they have loaded, and tells the `Spares` when one has booted. */
export class ProbedRuns {
  readonly #options: ProbedRunsOptions;
  readonly #warnedOf = new Set<string>();
  #runs: FollowedRun[] = [];
  /** The newest run, until it is told to stop. */
  #current: FollowedRun | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(options: ProbedRunsOptions) {
    this.#options = options;
  }

  /** Whether `--imports` is in force. A kept worker gets no probe. */
  get tracksFiles(): boolean {
    const { imports = false, keep } = this.#options.spec();
    return imports && !keep;
  }

  get newestLog(): ProbeLog | undefined {
    return this.#runs.at(-1)?.log;
  }

  /** Whether the newest run has booted, and still runs. */
  get isUp(): boolean {
    return this.#current?.bootedAt !== undefined;
  }

  onStart(probed: ProbedRun, bootSign: FollowedRun['bootSign']): void {
    const followed = { ...probed, bootSign };
    const isRecent = ({ goneAt = Infinity }: FollowedRun): boolean =>
      Date.now() - goneAt < KEEP_LOG_MS;
    this.#runs = [...this.#runs.filter(isRecent), followed];
    this.#current = followed;
    clearInterval(this.#timer);
    this.#timer = setInterval(() => this.#followBoot(followed), LOOK_EVERY_MS);
  }

  onStop(run: Run): void {
    const current = this.#current;
    if (current?.run !== run) return;
    this.#current = undefined;
    if (!current.bootedAt) return;
    clearInterval(this.#timer);
    current.log.refresh();
    this.#options.spares.warmer.learnLate(current);
  }

  /** The run and all its processes are gone. */
  onGone(run: Run): void {
    const followed = this.#runs.find((each) => each.run === run);
    if (!followed) return;
    followed.goneAt = Date.now();
    followed.log.close();
  }

  /** With `warns`, a blind spot is also told to the user, once. */
  evidence({ warns }: { warns: boolean }): Evidence {
    const current = this.#current;
    // The processes are listed before the logs are read: one that is born in between has read nothing old.
    const processes = current?.run.inspect() ?? [];
    for (const { log } of this.#runs) log.refresh();
    const known = { log: current?.log, writers: this.#runs };
    if (!current?.bootedAt) return { ...known, blindSpot: 'the worker is still booting' };
    const blindSpot = blindSpotOf(current.settings.launch, processes, current.log);
    if (blindSpot && warns && !this.#warnedOf.has(blindSpot)) {
      this.#warnedOf.add(blindSpot);
      const message = `--imports: ${blindSpot}, so every watched file restarts the worker`;
      this.#options.emit({ type: 'warning', code: 'no-probe', message });
    }
    return { ...known, blindSpot };
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #followBoot(followed: FollowedRun): void {
    const { spares, isLeavingRun, onWrongWarmStart } = this.#options;
    const { warmer, prebooter } = spares;
    const { log, bootedAt } = followed;
    log.refresh();
    if (isLeavingRun()) return;
    const isAlive = followed === this.#current;
    if (
      followed.from === 'libraries' &&
      warmer.isWrong(followed, isAlive && bootedAt !== undefined)
    ) {
      clearInterval(this.#timer);
      onWrongWarmStart();
    } else if (bootedAt === undefined && (!isAlive || followed.bootSign())) {
      followed.bootedAt = Date.now();
      // Any other blind spot may be a passing subprocess, and is told only if it meets a save.
      if (isAlive && log.lastLoadAt === undefined && this.tracksFiles)
        this.evidence({ warns: true });
      warmer.learn(followed, isAlive);
      prebooter.learn(followed, isAlive && followed.bootSign() !== 'guess');
    } else if (bootedAt !== undefined) {
      const isOver = !isAlive || Date.now() - bootedAt > AFTER_BOOT_MS;
      prebooter.learn(followed, isAlive && isOver);
      if (!isOver) return;
      clearInterval(this.#timer);
      log.boot.settle();
    }
  }
}
