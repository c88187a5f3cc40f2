import { relative, sep } from 'node:path';
import type { Change } from '../watch/files.ts';
import { delayMs, LOOP_ROUNDS, repeats } from './loop-guard.ts';

const BUILD_FOLDERS = new Set(['dist', 'build', 'out', 'target']);
/** After this many cancels in a row the check is left to finish, so that one that writes a watched file gets to its end. */
const MAX_CANCELS = 3;

export function isCheckOutput({ path, isGenerated }: Change, cwd: string): boolean {
  const [top = '', ...rest] = relative(cwd, path).split(sep);
  return isGenerated || (rest.length > 0 && BUILD_FOLDERS.has(top));
}

/** An edit is a change that is not the check's output. Any edit during a check runs it again, and this decides when. */
export class Rechecks {
  /** The number of checks in a row that met an edit. */
  #rounds = 0;
  #earlier: Change[] = [];

  /** What the edits mean for the check that is running: `restart` cancels it, and `after-check` lets it finish first. */
  duringCheck(edits: Change[]): 'nothing' | 'restart' | 'after-check' {
    if (edits.length === 0) return 'nothing';
    if (this.#rounds >= MAX_CANCELS) return 'after-check';
    this.#rounds++;
    return 'restart';
  }

  /** Returns how long to hold the next check back. During such a hold, the result of the one that has ended stands. */
  afterCheck(edits: Change[]): number {
    // A file that is new to the loop may be somebody's save, which must not wait long.
    const most = repeats(edits, this.#earlier) ? Infinity : LOOP_ROUNDS;
    this.#rounds = edits.length === 0 ? 0 : Math.min(this.#rounds + 1, most);
    this.#earlier = edits;
    return delayMs(this.#rounds);
  }

  clear(): void {
    this.#rounds = 0;
  }
}
