import { basename, dirname, join } from 'node:path';
import { displayPath } from '../util/paths.ts';
import { count, formatDuration } from '../util/text.ts';
import { type Change, isRewrite } from '../watch/files.ts';

/** This many rounds in a row may be a loop. */
export const LOOP_ROUNDS = 5;
const FIRST_HOLD_MS = 1000;
const LONGEST_HOLD_MS = 60_000;
const RETRIES_FORGOTTEN_MS = 3 * LONGEST_HOLD_MS;
const LATEST_WRITE_MS = 10_000;
/** How far a write may lie from the usual time after the start, and still be "at about the same time". */
const TOLERANCE = { ms: 300, share: 0.1 };

/**
 * Counts the runs in a row that the same file ended, at about the same time after their start. No system tells who
 * wrote a file, so this may be a person too, and all that follows from it is a wait.
 */
export class LoopGuard {
  /** Set until a change has ended the run. */
  #startedAt: number | undefined;
  #streak: { changes: Change[]; meanOffsetMs: number; rounds: number } | undefined;
  /** Restarts in a row for which no byte had changed: two workers that are down can wake each other for ever. */
  #retries = { rounds: 0, at: 0 };

  started(at: number): void {
    this.ended();
    this.#startedAt = at;
  }

  /** A run that no change has ended breaks the streak. */
  ended(): void {
    if (this.#startedAt !== undefined) this.clear();
    this.#startedAt = undefined;
  }

  /** Returns how long to hold the restart that these changes ask for. */
  judge(changes: Change[]): number {
    return delayMs(Math.max(this.#countRound(changes), this.#countRetry(changes)));
  }

  clear(): void {
    this.#streak = undefined;
    this.#retries.rounds = 0;
  }

  #countRound(changes: Change[]): number {
    if (this.#startedAt === undefined) return 0;
    const writtenAt = changes.reduce((first, { at }) => Math.min(first, at), Infinity);
    const offsetMs = Math.max(0, writtenAt - this.#startedAt);
    this.#startedAt = undefined;
    const {
      changes: earlier = [],
      meanOffsetMs: mean = 0,
      rounds: before = 0,
    } = this.#streak ?? {};
    const goesOn =
      repeats(changes, earlier) &&
      Math.abs(offsetMs - mean) <= TOLERANCE.ms + TOLERANCE.share * mean;
    const rounds = goesOn ? before + 1 : 1;
    const meanOffsetMs = mean + (offsetMs - mean) / rounds;
    this.#streak = offsetMs <= LATEST_WRITE_MS ? { changes, meanOffsetMs, rounds } : undefined;
    return this.#streak?.rounds ?? 0;
  }

  #countRetry(changes: Change[]): number {
    const { rounds, at } = this.#retries;
    const earlier = Date.now() - at < RETRIES_FORGOTTEN_MS ? rounds : 0;
    this.#retries = { rounds: changes.every(isRewrite) ? earlier + 1 : 0, at: Date.now() };
    return this.#retries.rounds;
  }
}

export function delayMs(rounds: number): number {
  return rounds < LOOP_ROUNDS
    ? 0
    : Math.min(FIRST_HOLD_MS * 2 ** (rounds - LOOP_ROUNDS), LONGEST_HOLD_MS);
}

/** Whether no file has changed that did not change the round before. */
export function repeats(changes: Change[], earlier: Change[]): boolean {
  const known = new Set(earlier.map(patternOf));
  return changes.every((change) => known.has(patternOf(change)));
}

export function describeLoop(
  writer: 'worker' | 'check',
  changes: Change[],
  cwd: string,
  ms: number,
): string {
  const paths = [...new Set(changes.map((change) => displayPath(cwd, patternOf(change))))];
  const [first = ''] = paths;
  const folder = dirname(first);
  const isWholeFolder =
    paths.length > 3 && folder !== '.' && paths.every((path) => path.startsWith(`${folder}/`));
  const flags = (isWholeFolder ? [`${folder}/`] : paths.slice(0, 5))
    .map((path) => `--ignore "${path}"`)
    .join(' ');
  const subject =
    paths.length > 1 ? `${first} and ${count(paths.length - 1, 'other file')}` : first;
  const [when, next] =
    writer === 'worker'
      ? ['after each start', 'restarting']
      : ['during each check', 'checking again'];
  const wait = `${next} in ${formatDuration(ms)}, or at the next save`;
  if (changes.every(isRewrite))
    return `try after try, ${subject} is written and no watched byte changes; ${wait}`;
  return `${subject} changed ${when}; ${wait}. If the ${writer} writes it, add ${flags}`;
}

/** Files that come and go, and differ only by a counter, a time or an id, count as one. */
function patternOf({ path, before, after }: Change): string {
  if (before !== undefined && after !== undefined) return path;
  return join(dirname(path), basename(path).replace(/[\da-f-]{8,}|\d+/g, '*'));
}
