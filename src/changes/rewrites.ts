import { type Change, isRewrite } from '../watch/files.ts';
import { isCode } from '../watch/rules/defaults.ts';

const BOOT_WINDOW_MS = 5000;

/**
 * A compiler empties and rewrites every output file, even if only one differs, and a worker that
 * boots meanwhile can load an empty module. So if a change has started a run, a rewrite of code
 * with the same bytes counts as a change during that run's first `BOOT_WINDOW_MS`.
 */
export class BootRewrites {
  #startedAt: number | undefined;
  /**
   * The files whose rewrite has restarted the worker since the last real change. Each may do so
   * only once, or a worker that touches its own code would restart for ever.
   */
  readonly #alreadyCounted = new Set<string>();

  started(at: number, causes: Change[]): void {
    this.#startedAt = causes.length > 0 ? at : undefined;
    if (causes.every(isRewrite)) for (const { path } of causes) this.#alreadyCounted.add(path);
    else this.#alreadyCounted.clear();
  }

  /** Once a restart has begun no rewrite counts, since another start lies ahead anyway. */
  ended(): void {
    this.#startedAt = undefined;
  }

  counts({ path, at }: Change): boolean {
    const age = at - (this.#startedAt ?? Infinity);
    return age >= 0 && age <= BOOT_WINDOW_MS && isCode(path) && !this.#alreadyCounted.has(path);
  }
}
