import { lstatSync, readdirSync } from 'node:fs';
import type { FileChange } from '../events.ts';
import { childPath, statOrNothing } from '../util/paths.ts';
import { identityOf, readFingerprint, stampOf } from './fingerprint.ts';
import { type Folder, UNREAD } from './folder.ts';
import { type FolderRules, needsListing } from './rules/folder-rules.ts';

/**
 * A file time that is further in the future than this was set by another machine's clock, so it
 * does not show whether the file was written after reworker started.
 */
const MAX_CLOCK_LEAD_MS = 1000;

export interface Change {
  path: string;
  /**
   * `before` and `after` are hashes of the content. Each is absent if there was no file at that
   * point, and they are equal after a write of the same bytes.
   */
  before: number | undefined;
  after: number | undefined;
  /** When the file was written, as nearly as is known. */
  at: number;
  /** Whether the earlier content was never read, so that only `at` shows that this is a change. */
  isInferred: boolean;
  isEmpty: boolean;
  /**
   * Whether the file is watched although git ignores it. Such a file is most likely build output.
   */
  isGenerated: boolean;
  /** Set if the change stands for an install of libraries. `path` is then where they went. */
  isInstall?: true;
}

export const isRewrite = ({ before, after }: Change): boolean => before === after;

export function kindOf({ before, after }: Change): FileChange['kind'] {
  return before === undefined ? 'added' : after === undefined ? 'removed' : 'changed';
}

export type Publish = (change: Omit<Change, 'isGenerated'>, ruleSets: FolderRules[]) => void;

/** Compares the snapshot's record of file contents with the disk, and publishes the differences. */
export class Files {
  count = 0;
  readonly #publish: Publish;

  constructor(publish: Publish) {
    this.#publish = publish;
  }

  /** Records a file's name without reading the file. `readAll` reads it later. */
  addUnread(folder: Folder, name: string): void {
    folder.files.set(name, UNREAD);
    this.count++;
  }

  compare(folder: Folder, name: string, trustStamp: boolean): void {
    const path = childPath(folder.path, name);
    const known = folder.files.get(name);
    const found = statOrNothing(path);
    if (!found?.isFile()) {
      this.remove(folder, name);
      return;
    }
    if (trustStamp && known?.stamp === stampOf(found)) return;
    const { print, stats } = readFingerprint(path, found);
    if (!known) this.count++;
    folder.files.set(name, print);

    const now = Date.now();
    const isInferred = known === UNREAD;
    const isUntouched = isInferred
      ? !isBetween(stats.ctimeMs, folder.since, now)
      : known?.content === print.content && known.mtimeMs === print.mtimeMs;
    if (isUntouched) return;
    const at =
      isInferred || isBetween(stats.ctimeMs, now - 3000, now) ? Math.min(stats.ctimeMs, now) : now;
    const change = {
      path,
      before: known?.content,
      after: print.content,
      at,
      isInferred,
      isEmpty: stats.size === 0,
    };
    this.#publish(change, folder.ruleSetsCounting(name));
  }

  /**
   * Publishes a file to rules that have only now come to cover it, if it was written after the
   * watcher started. Their worker may have started before that write.
   */
  publishToNewRules(folder: Folder, name: string, ruleSets: FolderRules[]): void {
    const path = childPath(folder.path, name);
    const at = ruleSets.length > 0 ? statOrNothing(path)?.ctimeMs : undefined;
    const after = folder.files.get(name)?.content;
    if (at === undefined || !isBetween(at, folder.since, Date.now())) return;
    this.#publish(
      { path, before: UNREAD.content, after, at, isInferred: true, isEmpty: false },
      ruleSets,
    );
  }

  remove(folder: Folder, name: string): void {
    const known = folder.files.get(name);
    if (!known) return;
    this.forget(folder, name);
    this.#publish(
      removal(childPath(folder.path, name), known.content, Date.now(), false),
      folder.ruleSetsCounting(name),
    );
  }

  /** Drops a file from the record and publishes no change, as when the rules no longer cover it. */
  forget(folder: Folder, name: string): void {
    if (folder.files.delete(name)) this.count--;
  }

  /** Reads the files that are known only by name, and yields after each one. */
  *readAll(folder: Folder): Generator<void> {
    const stats = statOrNothing(folder.path);
    if (!stats || folder.isGone) return;
    folder.identity ??= identityOf(stats);
    const wasAltered =
      !folder.isNew && stats.mtimeMs > folder.since && stats.mtimeMs <= folder.firstListedAt;
    folder.firstListedAt = 0;
    if (wasAltered && !hasNewEntry(folder)) {
      // The folder was modified between the watcher's start and its first listing, yet no entry in
      // it is new. So something was removed. Its name is unknown, and the change names the folder.
      const ruleSets = (folder.ruleSets ?? []).filter(needsListing);
      this.#publish(removal(folder.path, UNREAD.content, stats.mtimeMs, true), ruleSets);
    }
    for (const [name, print] of folder.files) {
      if (print === UNREAD) yield this.compare(folder, name, false);
    }
  }
}

function removal(
  path: string,
  before: number,
  at: number,
  isInferred: boolean,
): Omit<Change, 'isGenerated'> {
  return { path, before, after: undefined, at, isInferred, isEmpty: true };
}

function isBetween(time: number, from: number, now: number): boolean {
  return time > from && time <= now + MAX_CLOCK_LEAD_MS;
}

function hasNewEntry({ path, since }: Folder): boolean {
  try {
    return readdirSync(path).some(
      (name) => (statOrNothing(childPath(path, name), lstatSync)?.ctimeMs ?? 0) > since,
    );
  } catch {
    return false;
  }
}
