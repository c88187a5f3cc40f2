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
/** The stop begins at the end of a batch, but the start waits until this long after a save, in case more follows. */
const START_DELAY_MS = 16;
/** A file that changes again this soon after its batch is still being written. */
const STILL_WRITING_MS = 20;
/** Rewrites of the same files stop putting off a restart after this long, and any changes after five times that. */
const PATIENCE_MS = 1000;

export interface BatcherOptions {
  /** A fixed quiet time, in place of the adaptive one. */
  debounceMs(): number | undefined;
  isGitAtWork(): boolean;
  /** Whether a file that was written, and has ended up as it began, is a change all the same. */
  countsRewrite(change: Change): boolean;
  /** Resolves when the changes made so far have been added. */
  catchUp(): Promise<void>;
  /** The files have gone quiet, and `take` may have something. */
  onQuiet(): void;
}

/** Collects changes until the files are quiet. */
export class Batcher {
  readonly #options: BatcherOptions;
  readonly #changes = new Map<string, Change>();
  /** The changed files that the worker may have read as they were in between. Changing one back does not undo its change. */
  readonly #lasting = new Set<string>();
  #open:
    | {
        firstAt: number;
        lastAt: number;
        lastNewFileAt: number;
        paths: Set<string>;
        continuesBurst: boolean;
      }
    | undefined;
  #previous: { closedAt: number; paths: Set<string>; startAt: number } | undefined;
  #timer: NodeJS.Timeout | undefined;
  #waiters: (() => void)[] = [];

  constructor(options: BatcherOptions) {
    this.#options = options;
  }

  /** Every change is an edit, except a write of the same bytes that `countsRewrite` does not count. */
  isEdit(change: Change): boolean {
    return !isRewrite(change) || this.#options.countsRewrite(change);
  }

  add(change: Change): void {
    const isEdit = this.isEdit(change);
    if (isEdit) this.#merge(change);
    // A compiler writes every output file again, so a build is not over until that stops.
    if (isEdit || (this.#open && isCode(change.path))) this.#prolong(change);
  }

  /** The files that differ now stay changes even if they are changed back. */
  makeLasting(): void {
    for (const path of this.#changes.keys()) this.#lasting.add(path);
  }

  get isEmpty(): boolean {
    return this.#changes.size === 0;
  }

  /** Whether it is waiting for the files to be quiet. */
  get isOpen(): boolean {
    return this.#open !== undefined;
  }

  /** What has changed since the last `take`. */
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
    const left = (this.#previous?.startAt ?? 0) - performance.now();
    if (left >= 1) await new Promise((resolve) => setTimeout(resolve, left));
    if (this.#open) await new Promise<void>((resolve) => this.#waiters.push(resolve));
  }

  /** Ends the present wait without a word to `onQuiet`. */
  close(): void {
    clearTimeout(this.#timer);
    this.#open = undefined;
    for (const resolve of this.#waiters.splice(0)) resolve();
  }

  #merge(change: Change): void {
    const { path } = change;
    const net = { ...change, before: (this.#changes.get(path) ?? change).before };
    // No real content equals that of `UNREAD`.
    if (isRewrite(net) && this.#lasting.has(path) && !isRewrite(change))
      net.before = UNREAD.content;
    if (this.isEdit(net) && (net.before ?? net.after) !== undefined) this.#changes.set(path, net);
    else return this.drop([change]);
    // A save passes through an empty or missing file, and a job may make a data file and remove it at once.
    const mayBePassing = change.isEmpty || (net.before === undefined && !isCode(path));
    if (!mayBePassing) this.#lasting.add(path);
  }

  #prolong(change: Change): void {
    const now = performance.now();
    // Another file soon after a batch, or any at once, shows that what was taken for a single save began a burst.
    const isOther = !this.#previous?.paths.has(change.path);
    const continuesBurst =
      now - (this.#previous?.closedAt ?? -Infinity) < (isOther ? QUIET_MS.burst : STILL_WRITING_MS);
    this.#open ??= {
      firstAt: now,
      lastAt: now,
      lastNewFileAt: now,
      paths: new Set(),
      continuesBurst,
    };
    this.#open.lastAt = now;
    if (!this.#open.paths.has(change.path)) this.#open.lastNewFileAt = now;
    this.#open.paths.add(change.path);
    this.#arm();
  }

  #arm(): void {
    clearTimeout(this.#timer);
    // Short steps, because the lock that git holds goes away without a change.
    const left = this.#timeLeft(false);
    if (left <= 0) this.#finish();
    else this.#timer = setTimeout(() => void this.#expire(), Math.min(left, QUIET_MS.oneSave));
  }

  async #expire(): Promise<void> {
    const batch = this.#open;
    if (this.#timeLeft(true) <= 0) await this.#options.catchUp();
    if (!batch || batch !== this.#open) return;
    const left = this.#timeLeft(true);
    clearTimeout(this.#timer);
    if (left <= 0) this.#finish();
    else this.#timer = setTimeout(() => void this.#expire(), Math.min(left, QUIET_MS.oneSave));
  }

  #finish(): void {
    const closedAt = performance.now();
    const { firstAt = 0, lastAt = 0, continuesBurst = false } = this.#open ?? {};
    // Only a single save delays the start. After a batch that ran out of patience, the delay would starve the start.
    const startAt =
      !continuesBurst && closedAt - firstAt < QUIET_MS.midSave ? lastAt + START_DELAY_MS : 0;
    if (this.#changes.size > 0)
      this.#previous = { closedAt, paths: new Set(this.#changes.keys()), startAt };
    this.close();
    this.#options.onQuiet();
  }

  #timeLeft(askGit: boolean): number {
    if (!this.#open) return 0;
    const { firstAt, lastAt, lastNewFileAt, paths, continuesBurst } = this.#open;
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
    const patience = Math.max(PATIENCE_MS, 4 * (debounceMs ?? 0));
    return (
      Math.min(lastAt + quiet, lastNewFileAt + patience, firstAt + 5 * patience) - performance.now()
    );
  }
}
