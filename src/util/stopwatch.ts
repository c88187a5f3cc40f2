/** A longer gap between two readings means that the whole machine or container was frozen. */
const MAX_READING_GAP_MS = 2000;

/**
 * Measures real time, except while it is paused or the machine is suspended. It must be read often,
 * because a gap between two readings counts as at most `MAX_READING_GAP_MS`.
 */
export class Stopwatch {
  #elapsed = 0;
  #readAt = performance.now();
  #isPaused = false;

  read(): number {
    const now = performance.now();
    if (!this.#isPaused) this.#elapsed += Math.min(now - this.#readAt, MAX_READING_GAP_MS);
    this.#readAt = now;
    return this.#elapsed;
  }

  setPaused(isPaused: boolean): void {
    this.read();
    this.#isPaused = isPaused;
  }
}
