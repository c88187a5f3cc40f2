import { basename, dirname, join } from 'node:path';
import { displayPath } from '../util/paths.ts';
import { count, formatDuration } from '../util/text.ts';
import { type Change, isRewrite } from '../watch/files.ts';

/** After this many similar restarts or checks in a row, reworker suspects a loop. */
export const LOOP_ROUNDS = 5;
const FIRST_DELAY_MS = 1000;
const MAX_DELAY_MS = 60_000;
const FORGET_RETRIES_AFTER_MS = 3 * MAX_DELAY_MS;
/** A write that comes later than this after the start is not part of a loop. */
const MAX_WRITE_OFFSET_MS = 10_000;
/**
 * A write comes "at about the same time" if its delay after the start differs from the mean delay
 * by no more than `ms` plus this `share` of that mean.
 */
const OFFSET_TOLERANCE = { ms: 300, share: 0.1 };

/**
 * Detects a worker that restarts itself. It counts the runs in a row that a change to the same file
 * ended, at about the same time after their start. No operating system tells who wrote a file, so
 * the writer may be a person. That is why the guard only delays a restart, and never drops it.
 */
export class LoopGuard {
  /** When the current run started. It is cleared once a change has ended the run. */
  #startedAt: number | undefined;
  #streak: { changes: Change[]; meanOffsetMs: number; rounds: number } | undefined;
  /**
   * Counts the restarts in a row for which no file's content had changed. They are delayed too,
   * because two workers that are down can wake each other for ever.
   */
  #retries = { rounds: 0, at: 0 };

  started(at: number): void {
    this.ended();
    this.#startedAt = at;
  }

  /** Call this when a run is over. If no change to a file ended it, the counts start again. */
  ended(): void {
    if (this.#startedAt !== undefined) this.clear();
    this.#startedAt = undefined;
  }

  /** Returns how long to delay the restart that these changes ask for. */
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
    const continuesStreak =
      repeats(changes, earlier) &&
      Math.abs(offsetMs - mean) <= OFFSET_TOLERANCE.ms + OFFSET_TOLERANCE.share * mean;
    const rounds = continuesStreak ? before + 1 : 1;
    const meanOffsetMs = mean + (offsetMs - mean) / rounds;
    this.#streak = offsetMs <= MAX_WRITE_OFFSET_MS ? { changes, meanOffsetMs, rounds } : undefined;
    return this.#streak?.rounds ?? 0;
  }

  #countRetry(changes: Change[]): number {
    const { rounds, at } = this.#retries;
    const earlier = Date.now() - at < FORGET_RETRIES_AFTER_MS ? rounds : 0;
    this.#retries = { rounds: changes.every(isRewrite) ? earlier + 1 : 0, at: Date.now() };
    return this.#retries.rounds;
  }
}

export function delayMs(rounds: number): number {
  return rounds < LOOP_ROUNDS
    ? 0
    : Math.min(FIRST_DELAY_MS * 2 ** (rounds - LOOP_ROUNDS), MAX_DELAY_MS);
}

/** Whether every file in `changes` also changed in the round before. */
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
    return `something keeps writing to ${subject}, but no watched file has new content; ${wait}`;
  return `${subject} changed ${when}; ${wait}. If the ${writer} writes it, add ${flags}`;
}

/**
 * Returns the path under which a change is counted. In the name of an added or removed file, `*`
 * replaces any counter, time or id, so that files that differ only in those count as one.
 */
function patternOf({ path, before, after }: Change): string {
  if (before !== undefined && after !== undefined) return path;
  return join(dirname(path), basename(path).replace(/[\da-f-]{8,}|\d+/g, '*'));
}
