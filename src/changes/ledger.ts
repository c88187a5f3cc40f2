import type { Cause } from '../events.ts';

/** If a restart has several causes, it is reported under the one that comes first in this list. */
const CAUSES_BY_PRIORITY: Cause[] = ['request', 'config', 'spare', 'step', 'change'];

/** The changes up to this number call for a restart. */
export interface Due {
  number: number;
  cause: Cause;
}

/**
 * Numbers everything that can make a worker's run stale: changes to files, and the other causes of
 * a restart. A run remembers the last number that it includes, and `isStale` in
 * supervisor/machine.ts compares that with `latest`.
 */
export class Ledger {
  readonly #hasFiles: () => boolean;
  #count = 0;
  #taken = 0;
  /** The causes that are due, and that nothing has taken yet. */
  readonly #causes = new Set<Cause>();
  #areFilesDue = false;
  #dueNumber = 0;

  /**
   * `hasFiles` tells whether any changed file is still waiting. The ledger asks each time, so a
   * change that the feed has dropped does not make the run stale.
   */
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
    const forFiles = this.#areFilesDue && this.#hasFiles() ? 'change' : undefined;
    const cause = CAUSES_BY_PRIORITY.find((each) => this.#causes.has(each)) ?? forFiles;
    return cause && { number: this.#dueNumber, cause };
  }

  /** A change to a file is numbered at once, and is due only when the files have gone quiet. */
  addFile(): void {
    this.#count++;
  }

  markFilesDue(): void {
    this.#areFilesDue = true;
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
    this.#areFilesDue = false;
  }

  /** The number of the last change that has been taken. */
  get taken(): number {
    return this.#taken;
  }
}
