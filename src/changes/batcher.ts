import { type Change, isRewrite } from '../watch/files.ts';
import { UNREAD } from '../watch/folder.ts';
import { isCode } from '../watch/rules/defaults.ts';

const QUIET_MS = {
  oneSave: 10,
  /** A file that is gone or empty is most often halfway through a save. */
  midSave: 150,
  burst: 250,
  gitAtWork: 1000,
};
/**
 * The old run is stopped as soon as a batch ends, but the new one does not start until this long
 * after a single save, in case more changes follow.
 */
const START_DELAY_MS = 16;
/** A file that changes again this soon after its batch is still being written. */
const STILL_WRITING_WINDOW_MS = 20;
/**
 * Files that never go quiet must not delay a restart for ever. A batch ends at most this long after
 * the last new file joined it, and at most five times this long after it began. A long `--debounce`
 * raises both limits.
 */
const MAX_WAIT_FOR_QUIET_MS = 1000;

export interface BatcherOptions {
  /** Returns the fixed quiet time of `--debounce`, which replaces the adaptive one. */
  debounceMs(): number | undefined;
  isGitAtWork(): boolean;
  /**
   * Whether a file that was written, but has the same bytes as before, counts as a change anyway.
   */
  countsRewrite(change: Change): boolean;
  /** Resolves when the changes made so far have been added. */
  catchUp(): Promise<void>;
  /** Called when the files have gone quiet. `take` may then have changes to return. */
  onQuiet(): void;
}

/** Collects changes until the files are quiet. */
export class Batcher {
  readonly #options: BatcherOptions;
  readonly #changes = new Map<string, Change>();
  /**
   * The files whose changed content the worker may already have read. Such a file stays changed
   * even if its old content is restored.
   */
  readonly #lasting = new Set<string>();
  #openBatch:
    | {
        firstAt: number;
        lastAt: number;
        lastNewFileAt: number;
        paths: Set<string>;
        continuesBurst: boolean;
      }
    | undefined;
  #previousBatch: { closedAt: number; paths: Set<string>; startAt: number } | undefined;
  #timer: NodeJS.Timeout | undefined;
  #waiters: (() => void)[] = [];

  constructor(options: BatcherOptions) {
    this.#options = options;
  }

  /**
   * Every change is an edit, except a write of the same bytes that `countsRewrite` does not count.
   */
  isEdit(change: Change): boolean {
    return !isRewrite(change) || this.#options.countsRewrite(change);
  }

  add(change: Change): void {
    const isEdit = this.isEdit(change);
    if (isEdit) this.#merge(change);
    // A compiler rewrites even the output files that have not changed, and its build is not over
    // until that stops. So a rewrite of code prolongs an open batch too.
    if (isEdit || (this.#openBatch && isCode(change.path))) this.#prolong(change);
  }

  /** Makes the files that differ now count as changed even if their old content is restored. */
  makeLasting(): void {
    for (const path of this.#changes.keys()) this.#lasting.add(path);
  }

  get isEmpty(): boolean {
    return this.#changes.size === 0;
  }

  /** Whether a batch is open, which means that the batcher is waiting for the files to be quiet. */
  get isOpen(): boolean {
    return this.#openBatch !== undefined;
  }

  /** Returns what has changed since the last `take`. */
  peek(): Change[] {
    return [...this.#changes.values()];
  }

  drop(changes: Change[]): void {
    for (const { path } of changes) {
      this.#changes.delete(path);
      this.#lasting.delete(path);
    }
  }

  take(): Change[] {
    const changes = this.peek();
    this.#changes.clear();
    this.#lasting.clear();
    return changes;
  }

  async whenQuiet(): Promise<void> {
    const left = (this.#previousBatch?.startAt ?? 0) - performance.now();
    if (left >= 1) await new Promise((resolve) => setTimeout(resolve, left));
    if (this.#openBatch) await new Promise<void>((resolve) => this.#waiters.push(resolve));
  }

  /** Ends the open batch without calling `onQuiet`. */
  close(): void {
    clearTimeout(this.#timer);
    this.#openBatch = undefined;
    for (const resolve of this.#waiters.splice(0)) resolve();
  }

  #merge(change: Change): void {
    const { path } = change;
    const net = { ...change, before: (this.#changes.get(path) ?? change).before };
    // The file has its old content again, but must still count as changed. No real content equals
    // that of `UNREAD`, so this makes `before` and `after` differ.
    if (isRewrite(net) && this.#lasting.has(path) && !isRewrite(change))
      net.before = UNREAD.content;
    if (this.isEdit(net) && (net.before ?? net.after) !== undefined) this.#changes.set(path, net);
    else return this.drop([change]);
    // Two states may be only temporary, so undoing them cancels the change: a file may be empty or
    // missing in the middle of a save, and a job may create a data file and remove it at once.
    const mayBeTemporary = change.isEmpty || (net.before === undefined && !isCode(path));
    if (!mayBeTemporary) this.#lasting.add(path);
  }

  #prolong(change: Change): void {
    const now = performance.now();
    // What looked like a single save was the start of a burst if another file changes soon after
    // its batch, or if the same file changes again at once.
    const isOtherFile = !this.#previousBatch?.paths.has(change.path);
    const continuesBurst =
      now - (this.#previousBatch?.closedAt ?? -Infinity) <
      (isOtherFile ? QUIET_MS.burst : STILL_WRITING_WINDOW_MS);
    this.#openBatch ??= {
      firstAt: now,
      lastAt: now,
      lastNewFileAt: now,
      paths: new Set(),
      continuesBurst,
    };
    this.#openBatch.lastAt = now;
    if (!this.#openBatch.paths.has(change.path)) this.#openBatch.lastNewFileAt = now;
    this.#openBatch.paths.add(change.path);
    const [batch, left] = [this.#openBatch, this.#timeLeft(false, now)];
    if (left > 0) return this.#setTimer(left);
    // The batch has hit its time limit, so it does not wait for the watcher to catch up. But the
    // other workers must get this change first, or this one could restart ahead of a step it needs.
    queueMicrotask(() => batch === this.#openBatch && this.finish());
  }

  #setTimer(left: number): void {
    clearTimeout(this.#timer);
    // The timer is short, and is set again and again, because no change announces that git has
    // removed its lock.
    this.#timer = setTimeout(() => void this.#onTimer(), Math.min(left, QUIET_MS.oneSave));
  }

  async #onTimer(): Promise<void> {
    const batch = this.#openBatch;
    if (this.#timeLeft(true) <= 0) await this.#options.catchUp();
    if (!batch || batch !== this.#openBatch) return;
    const left = this.#timeLeft(true);
    if (left <= 0) this.finish();
    else this.#setTimer(left);
  }

  /** Ends the open batch, and calls `onQuiet`. */
  finish(): void {
    const closedAt = performance.now();
    const { firstAt = 0, lastAt = 0, continuesBurst = false } = this.#openBatch ?? {};
    // Only a single save delays the start. If a batch that has hit its time limit did so too, files
    // that never go quiet could prevent the start for ever.
    const startAt =
      !continuesBurst && closedAt - firstAt < QUIET_MS.midSave ? lastAt + START_DELAY_MS : 0;
    if (this.#changes.size > 0)
      this.#previousBatch = { closedAt, paths: new Set(this.#changes.keys()), startAt };
    this.close();
    this.#options.onQuiet();
  }

  #timeLeft(askGit: boolean, now = performance.now()): number {
    if (!this.#openBatch) return 0;
    const { firstAt, lastAt, lastNewFileAt, paths, continuesBurst } = this.#openBatch;
    const { isGitAtWork } = this.#options;
    const debounceMs = this.#options.debounceMs();
    const [only] = this.#changes.values();
    const adaptive =
      paths.size > 1 || continuesBurst ? 'burst' : only?.isEmpty ? 'midSave' : 'oneSave';
    const quiet = Math.max(
      debounceMs ?? QUIET_MS[adaptive],
      askGit && isGitAtWork() ? QUIET_MS.gitAtWork : 0,
      1,
    );
    const maxWaitMs = Math.max(MAX_WAIT_FOR_QUIET_MS, 4 * (debounceMs ?? 0));
    return Math.min(lastAt + quiet, lastNewFileAt + maxWaitMs, firstAt + 5 * maxWaitMs) - now;
  }
}
