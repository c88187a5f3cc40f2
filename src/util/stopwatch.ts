/** A longer gap between two readings means that the whole machine or container was frozen. */
const LONGEST_STEP_MS = 2000;

/** Real time, less any suspension. It has to be read often. */
export class Stopwatch {
  #elapsed = 0;
  #readAt = performance.now();
  #isPaused = false;

  read(): number {
    const now = performance.now();
    if (!this.#isPaused) this.#elapsed += Math.min(now - this.#readAt, LONGEST_STEP_MS);
    this.#readAt = now;
    return this.#elapsed;
  }

  setPaused(isPaused: boolean): void {
    this.read();
    this.#isPaused = isPaused;
  }
}
