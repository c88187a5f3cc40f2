import type { Run } from '../process/run.ts';
import { msToNextSecond } from '../util/every-second.ts';
import type { ProbeLog } from './log.ts';

const LOOK_DURING_BOOT_EVERY_MS = 50;
/** A boot that seems to be over may only have paused, so a guess is trusted only after this. */
const TRUST_GUESS_AFTER_MS = 10_000;

/**
 * A run that has booted is `guessed` at first if only its use of the CPU shows that, and is else
 * `confirmed`. It is `ended` if it has ended by itself, and `stopped` once it is told to stop.
 */
export type Stage = 'booting' | 'guessed' | 'confirmed' | 'ended' | 'stopped';

/** A run that has a probe. It keeps reading the log for as long as the run is the current one. */
export class ProbedRun {
  readonly run: Run;
  readonly log: ProbeLog;
  /** These are called after each look at the log, and so also at each new stage. */
  readonly observers: (() => void)[] = [];
  stage: Stage = 'booting';
  /** Whether only its use of the CPU has shown that it has booted, however long ago. */
  isGuessed = false;
  goneAt: number | undefined;
  #enteredAt = 0;
  #timer = setTimeout(() => this.#look(), LOOK_DURING_BOOT_EVERY_MS).unref();

  constructor(run: Run, log: ProbeLog) {
    this.run = run;
    this.log = log;
  }

  get isUp(): boolean {
    return this.stage === 'guessed' || this.stage === 'confirmed';
  }

  enter(stage: Stage): void {
    [this.stage, this.#enteredAt] = [stage, Date.now()];
    this.isGuessed ||= stage === 'guessed';
    this.#look();
  }

  /** Call this when the run and all its processes are gone. */
  close(): void {
    this.goneAt = Date.now();
    this.log.close();
  }

  #look(): void {
    clearTimeout(this.#timer);
    if (this.stage === 'guessed' && Date.now() - this.#enteredAt > TRUST_GUESS_AFTER_MS) {
      this.stage = 'confirmed';
    }
    this.log.refresh();
    for (const observer of this.observers) observer();
    if (this.stage === 'ended' || this.stage === 'stopped') return;
    const ms = this.stage === 'confirmed' ? msToNextSecond() : LOOK_DURING_BOOT_EVERY_MS;
    this.#timer = setTimeout(() => this.#look(), ms).unref();
  }
}
