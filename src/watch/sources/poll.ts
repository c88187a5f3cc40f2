import type { Listener, Source } from './source.ts';

const MIN_SWEEP_INTERVAL_MS = 200;
/**
 * The wait after a sweep is this many times the sweep's CPU time, so that polling uses less than a
 * tenth of a core.
 */
const WAIT_TO_CPU_RATIO = 11;

/** A source that needs no events: on a timer it makes a sweep, which hints at every folder. */
export class PollSource implements Source {
  readonly name = 'polling';
  /** A fixed wait between sweeps. Without one, the wait grows with the cost of a sweep. */
  intervalMs: number | undefined;
  readonly #listeners = new Set<Listener>();
  readonly #whenLooked: () => Promise<void>;
  #timer: NodeJS.Timeout | undefined;
  #recentCpuMs: number[] = [];

  /** `whenLooked` resolves when the hints given so far have been followed. */
  constructor(whenLooked: () => Promise<void>) {
    this.#whenLooked = whenLooked;
  }

  watch(_folder: string, listener: Listener): () => void {
    this.#listeners.add(listener);
    this.#schedule();
    return () => {
      this.#listeners.delete(listener);
      if (this.#listeners.size > 0) return;
      clearTimeout(this.#timer);
      this.#timer = undefined;
    };
  }

  sweep(): void {
    for (const listener of this.#listeners) listener.hint();
  }

  #schedule(): void {
    if (this.#timer || this.#listeners.size === 0) return;
    // The cheaper of the last two sweeps sets the wait, since the CPU time of the other may include
    // hashing or a restart.
    const cpuMs = this.#recentCpuMs.length > 0 ? Math.min(...this.#recentCpuMs) : 0;
    const timer = setTimeout(
      async () => {
        const before = process.cpuUsage();
        this.sweep();
        await this.#whenLooked();
        const { user, system } = process.cpuUsage(before);
        this.#recentCpuMs = [(user + system) / 1000, this.#recentCpuMs[0] ?? 0];
        if (this.#timer === timer) this.#timer = undefined;
        this.#schedule();
      },
      this.intervalMs ?? Math.max(MIN_SWEEP_INTERVAL_MS, cpuMs * WAIT_TO_CPU_RATIO),
    );
    this.#timer = timer;
  }
}
