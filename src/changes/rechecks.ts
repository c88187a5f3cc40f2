import { relative, sep } from 'node:path';
import type { Change } from '../watch/files.ts';
import { delayMs, LOOP_ROUNDS, repeats } from './loop-guard.ts';

const BUILD_FOLDERS = new Set(['dist', 'build', 'out', 'target']);
/**
 * After this many cancels in a row, the check is left to finish. Otherwise a check that writes a
 * watched file would never reach its end.
 */
const MAX_CANCELS = 3;

export function isCheckOutput({ path, isGenerated }: Change, cwd: string): boolean {
  const [top = '', ...rest] = relative(cwd, path).split(sep);
  return isGenerated || (rest.length > 0 && BUILD_FOLDERS.has(top));
}

/**
 * Any edit during a check makes the check run again, and this class decides when. An edit is a
 * change that is not the check's output.
 */
export class Rechecks {
  /** The number of checks in a row during which there was an edit. */
  #rounds = 0;
  #previousEdits: Change[] = [];

  /**
   * Says what the edits mean for the running check: `restart` cancels it, and `after-check` lets it
   * finish first.
   */
  duringCheck(edits: Change[]): 'nothing' | 'restart' | 'after-check' {
    if (edits.length === 0) return 'nothing';
    if (this.#rounds >= MAX_CANCELS) return 'after-check';
    this.#rounds++;
    return 'restart';
  }

  /**
   * Returns how long to delay the next check. During that delay, the result of the check that has
   * just ended stays valid.
   */
  afterCheck(edits: Change[]): number {
    // A file that did not change during the previous check may be a person's save, so it gets at
    // most the shortest delay.
    const maxRounds = repeats(edits, this.#previousEdits) ? Infinity : LOOP_ROUNDS;
    this.#rounds = edits.length === 0 ? 0 : Math.min(this.#rounds + 1, maxRounds);
    this.#previousEdits = edits;
    return delayMs(this.#rounds);
  }

  clear(): void {
    this.#rounds = 0;
  }
}
