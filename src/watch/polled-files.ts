import { statOrNothing } from '../util/paths.ts';
import type { Change } from './files.ts';
import { type Fingerprint, readFingerprint, stampOf } from './fingerprint.ts';
import { UNREAD } from './folder.ts';
import { isCode } from './rules/defaults.ts';

/**
 * Some editors remove a file before they write it again, but never for this long. A data file that
 * comes back after a longer absence counts as added.
 */
const MAX_ABSENCE_DURING_SAVE_MS = 1000;

interface Entry {
  print: Fingerprint;
  goneAt?: number;
}

/** Follows single files, which may be anywhere. Each `poll` compares them with the disk. */
export class PolledFiles {
  readonly #entries = new Map<string, Entry>();
  readonly #publish: (change: Change) => void;

  constructor(publish: (change: Change) => void) {
    this.#publish = publish;
  }

  /**
   * Starts following a file. `isAsRead` says whether the file is still as the worker read it. If it
   * is not, a change is published at once.
   */
  add(path: string, isAsRead: () => boolean): void {
    if (this.#entries.has(path)) return;
    const stats = statOrNothing(path);
    if (stats && !stats.isFile()) return;
    const entry = { print: stats ? readFingerprint(path, stats).print : UNREAD };
    this.#entries.set(path, entry);
    if (isAsRead()) return;
    entry.print = UNREAD;
    this.#compare(path, entry);
  }

  /** Starts following a file that was missing. If it exists now, a change is published at once. */
  addAbsent(path: string): void {
    if (this.#entries.has(path)) return;
    const entry = { print: UNREAD, goneAt: 0 };
    this.#entries.set(path, entry);
    this.#compare(path, entry);
  }

  keepOnly(isWanted: (path: string, isGone: boolean) => boolean): void {
    for (const [path, { goneAt }] of this.#entries)
      if (!isWanted(path, goneAt !== undefined)) this.#entries.delete(path);
  }

  poll(): void {
    for (const [path, entry] of this.#entries) this.#compare(path, entry);
  }

  #compare(path: string, entry: Entry): void {
    const found = statOrNothing(path);
    const known = entry.print;
    const change = {
      path,
      before: known.content,
      at: Date.now(),
      isInferred: false,
      isGenerated: false,
    };
    if (!found?.isFile()) {
      // Only the removal of code is a change. A data file that goes away was most often a job's
      // temporary file.
      if (entry.goneAt === undefined && isCode(path))
        this.#publish({ ...change, after: undefined, isEmpty: true });
      entry.goneAt ??= Date.now();
      return;
    }
    const wasGone = entry.goneAt !== undefined;
    const isNew =
      wasGone && (isCode(path) || change.at - (entry.goneAt ?? 0) > MAX_ABSENCE_DURING_SAVE_MS);
    entry.goneAt = undefined;
    if (!wasGone && known.stamp === stampOf(found)) return;
    const { print, stats } = readFingerprint(path, found);
    entry.print = print;
    if (!wasGone && print.content === known.content && print.mtimeMs === known.mtimeMs) return;
    const before = isNew ? undefined : known.content;
    const at = Math.min(stats.ctimeMs, change.at);
    this.#publish({ ...change, before, after: print.content, at, isEmpty: stats.size === 0 });
  }
}
