import { lstatSync, readdirSync } from 'node:fs';
import type { FileChange } from '../events.ts';
import { childPath, statOrNothing } from '../util/paths.ts';
import { identityOf, readFingerprint, stampOf } from './fingerprint.ts';
import { type Folder, UNREAD } from './folder.ts';
import { type FolderRules, needsListing } from './rules/folder-rules.ts';

/** File clocks further ahead than this belong to another machine, and say nothing about our start. */
const CLOCK_SLACK_MS = 1000;

export interface Change {
  path: string;
  /** Fingerprints of the content: absent where there is no file, and equal after a write of the same bytes. */
  before: number | undefined;
  after: number | undefined;
  /** When it was written, as nearly as is known. */
  at: number;
  /** The earlier content was never read, so only `at` says that this is a change. */
  isInferred: boolean;
  isEmpty: boolean;
  /** It is watched although git ignores it: most likely build output. */
  isGenerated: boolean;
  /** It stands for an install of libraries, and `path` is where they went. */
  isInstall?: true;
}

export const isRewrite = ({ before, after }: Change): boolean => before === after;

export function kindOf({ before, after }: Change): FileChange['kind'] {
  return before === undefined ? 'added' : after === undefined ? 'removed' : 'changed';
}

export type Publish = (change: Omit<Change, 'isGenerated'>, ruleSets: FolderRules[]) => void;

/** The snapshot's record of file contents: compares it with the disk, and publishes the differences. */
export class Files {
  count = 0;
  readonly #publish: Publish;

  constructor(publish: Publish) {
    this.#publish = publish;
  }

  /** Takes a file in by name alone. `readAll` gets to it later. */
  note(folder: Folder, name: string): void {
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
    this.#publish(change, folder.watchers(name));
  }

  /** For rules that have only now come to cover a file. Their worker may be older than it. */
  introduce(folder: Folder, name: string, ruleSets: FolderRules[]): void {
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
      folder.watchers(name),
    );
  }

  /** For a file that the rules no longer cover, which is no change. */
  forget(folder: Folder, name: string): void {
    if (folder.files.delete(name)) this.count--;
  }

  /** Reads the files that are known only by name, one a step. */
  *readAll(folder: Folder): Generator<void> {
    const stats = statOrNothing(folder.path);
    if (!stats || folder.isGone) return;
    folder.identity ??= identityOf(stats);
    const wasAltered =
      !folder.isNew && stats.mtimeMs > folder.since && stats.mtimeMs <= folder.firstListedAt;
    folder.firstListedAt = 0;
    if (wasAltered && !hasNewEntry(folder)) {
      // Something was removed between the start and our first look, and there is no telling what.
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
  return time > from && time <= now + CLOCK_SLACK_MS;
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
