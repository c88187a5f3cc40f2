import { statSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { type FileUse, globLike } from '../imports/file-use.ts';
import type { UsedFiles } from '../imports/used-files.ts';
import { ABSENT, isInstalled, versionOf } from '../probe/protocol.ts';
import { displayPath, isInside, realLocation } from '../util/paths.ts';
import type { Change } from '../watch/files.ts';
import { PolledFiles } from '../watch/polled-files.ts';
import { PolledFolders } from '../watch/polled-folders.ts';
import { isCode, isLitter, KERNEL_FOLDERS } from '../watch/rules/defaults.ts';
import { type FolderRules, isLeftOut, judgeFile, rulesAt } from '../watch/rules/folder-rules.ts';
import type { Rules } from '../watch/rules/rules.ts';

const POLL_EVERY_MS = { least: 200, most: 2000 };
/** With many files the polls get rarer, so that they take at most this share of a core. */
const CPU_SHARE = 0.02;

/**
 * Under `--imports`, this polls the files that the worker has read, looked for or listed, and that
 * the watcher does not cover.
 */
export class ExtraFiles {
  readonly #used: UsedFiles;
  readonly #files: PolledFiles;
  /** Set while `--imports` is on. */
  #rules: Rules | undefined;
  /** How many of the newest run's reads and listings have been taken in, and the listed folders. */
  #seen: { files: FileUse; reads: number; listings: number; folders: PolledFolders } | undefined;
  #prunedFor: FileUse | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(used: UsedFiles, onChange: (change: Change) => void) {
    this.#used = used;
    this.#files = new PolledFiles(onChange);
  }

  setRules(rules: Rules): void {
    this.#rules = this.#used.isOn && !this.#isClosed ? rules : undefined;
    this.#seen = undefined;
    this.#files.keepOnly(this.#rules ? beyond(rules) : () => false);
    this.#pollAfter(POLL_EVERY_MS.least);
  }

  /** Compares the files with the disk, and adds those that the newest run has read meanwhile. */
  poll(): void {
    if (!this.#rules) return;
    const [newest] = this.#used.runs;
    newest?.probed.log.refresh();
    this.#files.poll();
    if (!newest) return;
    const rules = this.#rules;
    const isExtra = beyond(rules);
    const { files, probed } = newest;
    if (this.#seen?.files !== files)
      this.#seen = { files, reads: 0, listings: 0, folders: new PolledFolders() };
    const seen = this.#seen;
    for (const { path, version } of files.reads
      .slice(seen.reads)
      .filter(({ path }) => isExtra(path))) {
      if (version === ABSENT && !files.hasWritten(path)) this.#files.addAbsent(path);
      else this.#files.add(path, () => versionNow(path) === version || files.hasWritten(path));
    }
    for (const listing of files.listings
      .slice(seen.listings)
      .filter(({ path }) => !isOffLimits(path))) {
      seen.folders.add(listing.path, listing.at, (path) => {
        const isLikeOthers = files.hasReadLike(path) || rules.hasExtension('', basename(path));
        const isWanted = listing.isForModules ? isCode(path) : isLikeOthers;
        if (isWanted && !isLitter(basename(path)) && beyond(rules)(path))
          this.#files.addAbsent(path);
      });
    }
    [seen.reads, seen.listings] = [files.reads.length, files.listings.length];
    seen.folders.poll();
    // The scratch files of jobs would pile up. If the run reads one again, it reports that again.
    this.#files.keepOnly((path, isGone) => !(isGone && files.hasWritten(path)));
    // Until a run has booted, the last run's files stay too, as one of them may need a fix.
    if (!probed.isUp || this.#prunedFor === files) return;
    this.#prunedFor = files;
    this.#files.keepOnly((path) => files.hasRead(path));
  }

  /** If all the changes are to data files that only this class polls, it suggests an `--ignore`. */
  patternFor(changes: Change[]): string | undefined {
    const [rules, path] = [this.#rules, changes[0]?.path];
    if (!rules || !path) return undefined;
    const isExtra = beyond(rules);
    if (changes.some((change) => change.isInstall || isCode(change.path) || !isExtra(change.path)))
      return undefined;
    // A file that the worker has not read is new in a listed folder, and more like it will follow.
    const isOneOfMany = !this.#used.runs[0]?.files.hasRead(path);
    return displayPath(rules.options.cwd, isOneOfMany ? globLike(path) : path);
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
  }

  #pollAfter(ms: number): void {
    clearTimeout(this.#timer);
    if (!this.#rules || this.#isClosed) return;
    this.#timer = setTimeout(() => {
      const before = process.cpuUsage();
      this.poll();
      const { user, system } = process.cpuUsage(before);
      this.#pollAfter(
        Math.max(
          POLL_EVERY_MS.least,
          Math.min((user + system) / 1000 / CPU_SHARE, POLL_EVERY_MS.most),
        ),
      );
    }, ms);
  }
}

/** Returns a test for the files that the rules do not cover, and that the user has not ignored. */
export function beyond(rules: Rules): (path: string) => boolean {
  const folders = new Map<string, FolderRules>();
  const isUnruled = (path: string): boolean => {
    const ruleSet = folders.get(dirname(path)) ?? rulesAt(rules, dirname(path));
    folders.set(dirname(path), ruleSet);
    return !judgeFile(ruleSet, basename(path)).watched && !isLeftOut(ruleSet, basename(path));
  };
  return (path) =>
    [path, realLocation(path)].every((each) => !isOffLimits(each) && isUnruled(each));
}

function isOffLimits(path: string): boolean {
  return isInstalled(path) || [...KERNEL_FOLDERS].some((folder) => isInside(folder, path));
}

function versionNow(path: string): string {
  try {
    return versionOf(statSync(path, { bigint: true }));
  } catch {
    return versionOf(undefined);
  }
}
