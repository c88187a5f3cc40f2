import { statOrNothing } from '../util/paths.ts';
import type { Change } from './files.ts';
import { type Fingerprint, readFingerprint, stampOf } from './fingerprint.ts';
import { UNREAD } from './folder.ts';
import { isCode } from './rules/defaults.ts';

/** Longer than any save that removes the file first. */
const AWAY_MS = 1000;

interface Entry {
  print: Fingerprint;
  goneAt?: number;
}

/** Single files that lie anywhere, compared with the disk at each `poll`. */
export class PolledFiles {
  readonly #entries = new Map<string, Entry>();
  readonly #publish: (change: Change) => void;

  constructor(publish: (change: Change) => void) {
    this.#publish = publish;
  }

  /** `isAsRead` says whether the file still is what its reader saw. If not, that is a change already. */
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

  /** For a file that was not there. If it is now, that is a change already. */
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
      // Data that goes away has most often been a job's temporary file.
      if (entry.goneAt === undefined && isCode(path))
        this.#publish({ ...change, after: undefined, isEmpty: true });
      entry.goneAt ??= Date.now();
      return;
    }
    const wasGone = entry.goneAt !== undefined;
    const isNew = wasGone && (isCode(path) || change.at - (entry.goneAt ?? 0) > AWAY_MS);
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
