/**
 * Tells waiting callers that something has changed. They are told in a microtask, after the code
 * that reports it has finished, so that they never see a half-updated state.
 */
export class Progress {
  readonly #onProgress: () => void;
  #waiters: (() => void)[] = [];
  #isScheduled = false;

  constructor(onProgress: () => void) {
    this.#onProgress = onProgress;
  }

  report(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    queueMicrotask(() => {
      this.#isScheduled = false;
      this.#onProgress();
      for (const resolve of this.#waiters.splice(0)) resolve();
    });
  }

  next(): Promise<void> {
    return new Promise((resolve) => this.#waiters.push(resolve));
  }
}
