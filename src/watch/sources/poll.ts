import type { Listener, Source } from './source.ts';

const SHORTEST_WAIT_MS = 200;
/** Waiting this many times a sweep's CPU time keeps polling under a tenth of a core. */
const IDLE_FACTOR = 11;

/** A timer that points at every folder in turn. */
export class PollSource implements Source {
  readonly name = 'polling';
  /** A fixed wait between sweeps. Without one, the wait grows with the cost of a sweep. */
  intervalMs: number | undefined;
  readonly #listeners = new Set<Listener>();
  readonly #whenLooked: () => Promise<void>;
  #timer: NodeJS.Timeout | undefined;
  #costs: number[] = [];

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
    // The cheaper of the last two sweeps, since one may have had hashing or a restart mixed in.
    const cost = this.#costs.length > 0 ? Math.min(...this.#costs) : 0;
    const timer = setTimeout(
      async () => {
        const before = process.cpuUsage();
        this.sweep();
        await this.#whenLooked();
        const { user, system } = process.cpuUsage(before);
        this.#costs = [(user + system) / 1000, this.#costs[0] ?? 0];
        if (this.#timer === timer) this.#timer = undefined;
        this.#schedule();
      },
      this.intervalMs ?? Math.max(SHORTEST_WAIT_MS, cost * IDLE_FACTOR),
    );
    this.#timer = timer;
  }
}
