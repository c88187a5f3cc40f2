import { statSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { globLike } from '../imports/file-use.ts';
import type { ProbedRuns } from '../imports/probed-runs.ts';
import type { ProbeLog } from '../probe/probe-log.ts';
import { ABSENT, isInstalled, versionOf } from '../probe/protocol.ts';
import { displayPath, isInside, realLocation } from '../util/paths.ts';
import type { Change } from '../watch/files.ts';
import { PolledFiles } from '../watch/polled-files.ts';
import { PolledFolders } from '../watch/polled-folders.ts';
import { isCode, isLitter, KERNEL_FOLDERS } from '../watch/rules/defaults.ts';
import { type FolderRules, isLeftOut, judgeFile, rulesAt } from '../watch/rules/folder-rules.ts';
import type { Rules } from '../watch/rules/rules.ts';

const POLL_MS = { least: 200, most: 2000 };
/** With many files the polls get rarer, so that they take at most this share of a core. */
const CPU_SHARE = 0.02;

/** A source of changes under `--imports`: the files that a worker has read, looked for or listed, and that the watcher does not cover. */
export class ExtraFiles {
  readonly #runs: ProbedRuns;
  readonly #files: PolledFiles;
  /** Set while `--imports` is on. */
  #rules: Rules | undefined;
  /** How many of the newest log's reads and listings have been looked at, and the folders of those. */
  #seen: { log: ProbeLog; reads: number; listings: number; folders: PolledFolders } | undefined;
  #prunedFor: ProbeLog | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(runs: ProbedRuns, onChange: (change: Change) => void) {
    this.#runs = runs;
    this.#files = new PolledFiles(onChange);
  }

  setRules(rules: Rules): void {
    this.#rules = this.#runs.tracksFiles && !this.#isClosed ? rules : undefined;
    this.#seen = undefined;
    this.#files.keepOnly(this.#rules ? beyond(rules) : () => false);
    this.#pollAfter(POLL_MS.least);
  }

  /** Compares the files with the disk, and takes in what the newest run has read since the last call. */
  poll(): void {
    if (!this.#rules) return;
    const log = this.#runs.newestLog;
    log?.refresh();
    this.#files.poll();
    if (!log) return;
    const rules = this.#rules;
    const isExtra = beyond(rules);
    const { files } = log;
    if (this.#seen?.log !== log)
      this.#seen = { log, reads: 0, listings: 0, folders: new PolledFolders() };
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
    // A job's temporary files would pile up. If the run reads one again, it reports that again.
    this.#files.keepOnly((path, isGone) => !(isGone && files.hasWritten(path)));
    // Until a run has booted, the files of the one before are watched too: a fix may be needed there.
    if (!this.#runs.isUp || this.#prunedFor === log) return;
    this.#prunedFor = log;
    this.#files.keepOnly((path) => files.hasRead(path));
  }

  /** If these changes are all to data that only `--imports` has brought in, the `--ignore` that leaves the first out. */
  patternFor(changes: Change[]): string | undefined {
    const [rules, path] = [this.#rules, changes[0]?.path];
    if (!rules || !path) return undefined;
    const isExtra = beyond(rules);
    if (changes.some((change) => change.isInstall || isCode(change.path) || !isExtra(change.path)))
      return undefined;
    // A file that the worker has not read is new in a folder that it has listed, and more will follow.
    const isOneOfMany = !this.#runs.newestLog?.files.hasRead(path);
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
        Math.max(POLL_MS.least, Math.min((user + system) / 1000 / CPU_SHARE, POLL_MS.most)),
      );
    }, ms);
  }
}

/** Returns a test for the files that the rules neither cover nor leave out on the user's word. */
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
