/**
 * A sleep that `wake` can end early. If nothing is sleeping, `wake` ends the next sleep at once.
 */
export class Alarm {
  #wake: (() => void) | undefined;
  #isWakePending = false;

  /** Without `ms`, the sleep lasts until `wake` is called. */
  sleep(ms?: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = ms === undefined ? undefined : setTimeout(() => this.wake(), ms);
      this.#wake = () => {
        clearTimeout(timer);
        this.#wake = undefined;
        this.#isWakePending = false;
        resolve();
      };
      if (this.#isWakePending) this.#wake();
    });
  }

  wake(): void {
    this.#isWakePending = true;
    this.#wake?.();
  }
}
