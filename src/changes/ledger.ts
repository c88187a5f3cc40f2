import type { Cause } from '../events.ts';

/** If a restart has several causes, the first of these names it. */
const CAUSES: Cause[] = ['request', 'config', 'spare', 'step', 'change'];

/** The changes up to this number call for a restart. */
export interface Due {
  number: number;
  cause: Cause;
}

/**
 * Numbers all that can make a worker's run old: changes to files, and the other causes of a restart. A run remembers the
 * last number that it includes, and `isStale` in supervisor/machine.ts compares that with `latest`.
 */
export class Ledger {
  readonly #hasFiles: () => boolean;
  #count = 0;
  #taken = 0;
  /** The causes that are due, and that nothing has taken yet. */
  readonly #causes = new Set<Cause>();
  #isForFiles = false;
  #dueNumber = 0;

  /** `hasFiles` tells whether any changed file still waits. One that has turned out not to count leaves no trace here. */
  constructor(hasFiles: () => boolean) {
    this.#hasFiles = hasFiles;
  }

  /** Whether there are changes that no restart and no start has taken. */
  get isWaiting(): boolean {
    return this.#causes.size > 0 || this.#hasFiles();
  }

  get hasOtherCause(): boolean {
    return this.#causes.size > 0;
  }

  /** The number of the last change that counts. */
  get latest(): number {
    return this.isWaiting ? this.#count : this.#taken;
  }

  get due(): Due | undefined {
    const forFiles = this.#isForFiles && this.#hasFiles() ? 'change' : undefined;
    const cause = CAUSES.find((each) => this.#causes.has(each)) ?? forFiles;
    return cause && { number: this.#dueNumber, cause };
  }

  /** A change to a file is numbered at once, and is due only when the files have gone quiet. */
  addFile(): void {
    this.#count++;
  }

  markFilesDue(): void {
    this.#isForFiles = true;
    this.#dueNumber = this.#count;
  }

  addCause(cause: Cause): void {
    this.#causes.add(cause);
    this.#dueNumber = ++this.#count;
  }

  /** Call this before the changed files are handed over. */
  take(): void {
    this.#taken = this.latest;
    this.#causes.clear();
    this.#isForFiles = false;
  }

  /** The number of the last change that has been taken. */
  get taken(): number {
    return this.#taken;
  }
}
