/** A sleep that can be cut short. A wake with nobody asleep cuts the next sleep short instead. */
export class Alarm {
  #wake: (() => void) | undefined;
  #isRung = false;

  /** Without a time, it sleeps until it is woken. */
  sleep(ms?: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = ms === undefined ? undefined : setTimeout(() => this.wake(), ms);
      this.#wake = () => {
        clearTimeout(timer);
        this.#wake = undefined;
        this.#isRung = false;
        resolve();
      };
      if (this.#isRung) this.#wake();
    });
  }

  wake(): void {
    this.#isRung = true;
    this.#wake?.();
  }
}
