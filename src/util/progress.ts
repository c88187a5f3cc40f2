/** Tells those who wait that something has happened. They hear of it after the present turn, when all states agree. */
export class Progress {
  readonly #onProgress: () => void;
  #waiters: (() => void)[] = [];
  #isDue = false;

  constructor(onProgress: () => void) {
    this.#onProgress = onProgress;
  }

  report(): void {
    if (this.#isDue) return;
    this.#isDue = true;
    queueMicrotask(() => {
      this.#isDue = false;
      this.#onProgress();
      for (const resolve of this.#waiters.splice(0)) resolve();
    });
  }

  next(): Promise<void> {
    return new Promise((resolve) => this.#waiters.push(resolve));
  }
}
