import { setTimeout as sleep } from 'node:timers/promises';

/** Nobody saves this soon after a start, time after time, and a worker cannot be paused sooner. */
const INSTANT_MS = 30;
/** File times come from a clock that ticks coarsely. */
export const TICK_MS = 12;
const SHORTEST_PAUSE_MS = 400;
const SAMPLE_EVERY_MS = 5;
/** A file's bytes may be written this long before the rename that we see. */
const WRITE_LEAD_MS = 25;

export interface Suspect {
  startedAt: number;
  suspend(): () => void;
  bytesWritten(): number | undefined;
}

/** How long after a start the write has come lately. */
export interface Window {
  least: number;
  most: number;
}

/**
 * An experiment on one run: pause it just before a write is due. The worker's own write is held back until the pause
 * ends, and comes with a rise in its count of written bytes. Someone else's is not, or does not.
 */
export class Trial {
  readonly #run: Suspect;
  readonly #due: Window;
  readonly #samples: { at: number; bytes: number }[] = [];
  #pause: { from: number; to: number } | undefined;
  #timer: NodeJS.Timeout | undefined;
  #wake: (() => void) | undefined;

  constructor(run: Suspect, due: Window) {
    this.#run = run;
    this.#due = due;
    if (due.most < INSTANT_MS) return;
    this.#timer = setTimeout(() => this.#begin(), Math.max(0, run.startedAt + due.least * 0.75 - 10 - Date.now()));
  }

  /** Call it before the run is stopped. */
  end(): void {
    clearTimeout(this.#timer);
    this.#resume();
  }

  /** Call it before the next start. Where the write came too soon for a pause, the worker's absence stands in for one. */
  async holdNextStart(writtenAt: number): Promise<void> {
    if (this.#isInstant(writtenAt)) await sleep(SHORTEST_PAUSE_MS);
  }

  /** `bytes` is the run's last count, if writes to the file are counted. */
  outcome(writtenAt: number, bytes: number | undefined): 'passed' | 'failed' | 'void' {
    const before = this.#samples.findLast(({ at }) => at <= writtenAt - WRITE_LEAD_MS)?.bytes ?? 0;
    if (bytes === before) return 'failed';
    const pause = this.#pause;
    if (!pause || writtenAt <= pause.from) return this.#isInstant(writtenAt) ? 'passed' : 'void';
    return writtenAt >= pause.to - TICK_MS && writtenAt <= this.#latest() ? 'passed' : 'failed';
  }

  #isInstant(writtenAt: number): boolean {
    return writtenAt - this.#run.startedAt < INSTANT_MS;
  }

  #begin(): void {
    this.#wake = this.#run.suspend();
    this.#pause = { from: Date.now(), to: Infinity };
    this.#record();
    this.#timer = setTimeout(
      () => {
        this.#resume();
        this.#sample();
      },
      Math.max(SHORTEST_PAUSE_MS, this.#due.most * 0.75),
    );
  }

  #resume(): void {
    if (this.#pause && this.#wake) this.#pause.to = Date.now();
    this.#wake?.();
    this.#wake = undefined;
  }

  #sample(): void {
    this.#record();
    if (this.#samples.length > 0 && Date.now() < this.#latest())
      this.#timer = setTimeout(() => this.#sample(), SAMPLE_EVERY_MS);
  }

  #record(): void {
    // Even where writes are counted, the count is unknown at the moment that one of the run's processes ends.
    const bytes = this.#run.bytesWritten();
    if (bytes !== undefined) this.#samples.push({ at: Date.now(), bytes });
  }

  #latest(): number {
    const pausedMs = this.#pause ? this.#pause.to - this.#pause.from : 0;
    return this.#run.startedAt + pausedMs + this.#due.most * 1.5 + 100;
  }
}
