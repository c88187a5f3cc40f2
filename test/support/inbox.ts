const PATIENCE_MS = 40_000;

/** Things that arrive over time. A wait that runs out names what it waited for and prints the transcript. */
export class Inbox {
  all = [];
  #taken = new Set();
  #waiters = new Set();
  #transcript;

  constructor(transcript = () => '') {
    this.#transcript = transcript;
  }

  push(item) {
    this.all.push(item);
    for (const look of [...this.#waiters]) look();
  }

  /** The first match that no earlier call has taken. */
  take(what, matches = (_item) => true) {
    return new Promise((resolve, reject) => {
      const error = new Error();
      const timer = setTimeout(() => {
        this.#waiters.delete(look);
        error.message = `timed out waiting for ${what}\n${this.#transcript()}`;
        reject(error);
      }, PATIENCE_MS);
      const look = () => {
        const index = this.all.findIndex((item, at) => !this.#taken.has(at) && matches(item));
        if (index < 0) return;
        this.#taken.add(index);
        this.#waiters.delete(look);
        clearTimeout(timer);
        resolve(this.all[index]);
      };
      this.#waiters.add(look);
      look();
    });
  }
}

/** For states that nothing announces. */
export async function until(what, probe, transcript = () => '', timeoutMs = PATIENCE_MS) {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    const value = await probe();
    if (value) return value;
    if (Date.now() > deadline) throw new Error(`timed out waiting for ${what}\n${transcript()}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

/** Only for showing that nothing happens: longer than every quiet window of the batcher. */
export const nothingHappens = (ms = 600) => new Promise((resolve) => setTimeout(resolve, ms));

/** A script that saves one file after each start, at a steady pace, is held up as a loop. Call this before each save. */
export const breakRhythm = (round) => nothingHappens(round % 4 === 0 ? 1000 : 0);
