import { type Dirent, lstatSync, readdirSync, type Stats } from 'node:fs';
import { errorCode, shortageIn } from '../errors.ts';
import { childPath, isInside, realpathOrNothing, statOrNothing } from '../util/paths.ts';
import { Files, type Publish } from './files.ts';
import { identityOf } from './fingerprint.ts';
import { Folder } from './folder.ts';
import { type Facts, readFacts, sameFacts } from './rules/facts.ts';
import {
  enter,
  type FolderRules,
  judgeFile,
  needsEntering,
  open,
  topRules,
} from './rules/folder-rules.ts';
import type { Rules } from './rules/rules.ts';
import type { HintKind } from './sources/source.ts';

/** How long the removal of a worktree or a virtualenv may take. */
const REMOVAL_TIMEOUT_MS = 10_000;

export interface SnapshotHooks {
  publish: Publish;
  /** `watch` and `watchLinks` each return a function that stops the watch. */
  watch(folder: Folder): () => void;
  watchLinks(folder: Folder): () => void;
  /** Whether the entry is a mount point of its own. */
  isMounted(folder: Folder, name: string): boolean;
  /** Asks for a later call of `list`. */
  listLater(folder: Folder, afterMs?: number): void;
  /** A shortage has kept the folder from being read. Asks for another call of `list`. */
  retry(folder: Folder, shortage: string): void;
  /** Asks for a later run of `files.readAll`. */
  readLater(folder: Folder): void;
  skip(path: string, reason: string): void;
}

/**
 * A record of the folders and files on disk that the rules cover. Only a difference between this
 * record and the disk is a change. An event merely says where to compare the two.
 */
export class Snapshot {
  /** An imaginary folder above the root of the file system, because Windows has several roots. */
  readonly top: Folder;
  readonly files: Files;
  folderCount = 0;
  readonly #hooks: SnapshotHooks;

  /** A file that was written after `since` counts as a change even when it is first read. */
  constructor(hooks: SnapshotHooks, since: number) {
    this.#hooks = hooks;
    this.files = new Files(hooks.publish);
    this.top = new Folder(undefined, '', { entered: [], isNew: false, since });
  }

  setRules(rules: Rules[]): void {
    this.#applyRules(this.top, rules.map(topRules));
  }

  /**
   * Compares one whole folder with the disk. Its subfolders are not listed here: those that are
   * new, or whose rules have changed, are queued for a call of their own.
   */
  list(folder: Folder): void {
    if (folder.isGone) return;
    const stats = folder.identity === undefined ? undefined : statOrNothing(folder.path);
    if (stats && identityOf(stats) !== folder.identity) this.#rewatch(folder);
    // The folder is watched before it is read, so that a write that the read misses raises an
    // event.
    if (folder.parent) folder.unwatch ??= this.#hooks.watch(folder);
    const listing = folder.isListed ? this.#read(folder) : undefined;
    if (typeof listing === 'string') return this.#hooks.retry(folder, listing);

    const before = folder.ruleSets;
    const facts = this.#factsOf(folder, listing);
    const hasNewRules = !before || !folder.facts || !sameFacts(facts, folder.facts);
    if (hasNewRules) {
      folder.facts = facts;
      folder.ruleSets = folder.entered.map((ruleSet) => open(ruleSet, facts));
      if (!before) folder.firstListedAt = Date.now();
    }
    if (hasNewRules || folder.identity === undefined) this.#hooks.readLater(folder);

    const pass: Pass = { before, hasNewRules, hint: 'check' };
    for (const entry of listing ?? []) this.#visit(folder, entry.name, entry, pass);
    if (listing && !before) return;
    const listed = new Set(listing?.map(({ name }) => name));
    const named = listing
      ? []
      : folder.entered.flatMap((ruleSet) => [...(ruleSet.named?.children.keys() ?? [])]);
    for (const name of new Set([
      ...named,
      ...folder.files.keys(),
      ...folder.folders.keys(),
      ...(folder.links ?? []),
    ])) {
      if (!listed.has(name)) this.#visit(folder, name, lstat(folder, name), pass);
    }
  }

  /** Compares one entry of a folder with the disk. */
  look(folder: Folder, name: string, hint: HintKind): void {
    // git writes a new worktree's files right after its .git. The folder is therefore listed as
    // soon as .git appears, so that those files are not mistaken for the project's.
    if (!folder.ruleSets || name === '.git') this.list(folder);
    if (folder.isGone) return;
    if (hint === 'change' && !folder.files.has(name) && folder.ruleSetsCounting(name).length === 0)
      return;
    this.#visit(folder, name, lstat(folder, name), {
      before: folder.ruleSets,
      hasNewRules: false,
      hint,
    });
  }

  /**
   * Reads the folder's facts. A worktree or a virtualenv that is being removed may lose its marker,
   * such as .git or pyvenv.cfg, before its other files. The old facts then stay in force for
   * `REMOVAL_TIMEOUT_MS`, so that those files are not mistaken for the project's.
   */
  #factsOf(folder: Folder, listing: Dirent[] | undefined): Facts {
    const [before, facts] = [folder.facts, readFacts(folder.path, listing)];
    const hasLostMarker =
      (before?.isWorktree && !facts.isRepository) ||
      (before?.isEnvironment && !facts.isEnvironment);
    if (!hasLostMarker) folder.lostMarkerAt = undefined;
    else if (folder.lostMarkerAt === undefined) {
      folder.lostMarkerAt = Date.now();
      this.#hooks.listLater(folder, 1.1 * REMOVAL_TIMEOUT_MS);
    }
    return before && Date.now() - (folder.lostMarkerAt ?? 0) < REMOVAL_TIMEOUT_MS ? before : facts;
  }

  #visit(folder: Folder, name: string, entry: Dirent | Stats | undefined, pass: Pass): void {
    const isLink = entry?.isSymbolicLink() ?? false;
    const isIndirect = isLink || (entry?.isFile() === true && this.#hooks.isMounted(folder, name));
    if (!isIndirect) folder.links?.delete(name);
    const target = isIndirect ? this.#followLink(folder, name) : entry;
    if (target?.isFile()) this.#visitFile(folder, name, pass);
    else if (folder.files.has(name)) this.files.remove(folder, name);
    if (target?.isDirectory()) this.#visitFolder(folder, name, { isLink, target }, pass);
    else if (folder.folders.has(name)) this.#drop(folder, name, true);
  }

  #visitFile(folder: Folder, name: string, { before, hasNewRules, hint }: Pass): void {
    const isKnown = folder.files.has(name);
    if ((hasNewRules || !isKnown) && !countsIn(folder.ruleSets, name))
      this.files.forget(folder, name);
    // If the file was there before reworker began to look for it, it is not reported as added.
    else if (!isKnown && !(before ? countsIn(before, name) : folder.isNew))
      this.files.addUnread(folder, name);
    else this.files.compare(folder, name, hint === 'check');
    if (isKnown && hasNewRules && before)
      this.files.publishToNewRules(folder, name, ruleSetsNewlyCounting(folder, name, before));
  }

  #visitFolder(
    folder: Folder,
    name: string,
    found: { isLink: boolean; target: Dirent | Stats },
    pass: Pass,
  ): void {
    const path = childPath(folder.path, name);
    const real = found.isLink ? realpathOrNothing(path) : childPath(folder.real, name);
    if (folder.folders.get(name)?.real !== real) this.#drop(folder, name, true);
    const known = folder.folders.get(name);
    if (known) {
      const identity = 'ino' in found.target ? identityOf(found.target) : undefined;
      const isReplaced = identity !== undefined && identity !== (known.identity ?? identity);
      if (pass.hint === 'rename' || isReplaced) this.#rewatch(known);
      if (!pass.hasNewRules) return;
    }

    const entered = ruleSetsEntering(folder.ruleSets, name);
    if (entered.length === 0 || real === undefined) {
      this.#drop(folder, name, false);
    } else if (known) {
      this.#applyRules(known, entered);
    } else if (found.isLink && wouldCycle(folder, real)) {
      this.#hooks.skip(path, 'it links to a folder that contains it');
    } else {
      const isNew = pass.before ? ruleSetsEntering(pass.before, name).length > 0 : folder.isNew;
      const state = { entered, isNew, since: folder.since, real: found.isLink ? real : undefined };
      const child = new Folder(folder, name, state);
      folder.folders.set(name, child);
      this.folderCount++;
      // Watching a folder costs less than listing it, and most folders have no subfolders. Watching
      // each one at once therefore covers a large tree long before all of it is listed.
      child.unwatch = this.#hooks.watch(child);
      this.#hooks.listLater(child);
    }
  }

  #followLink(folder: Folder, name: string): Stats | undefined {
    const path = childPath(folder.path, name);
    const isFile = countsIn(folder.ruleSets, name);
    const target = statOrNothing(path);
    if (!target && isFile) this.#hooks.skip(path, 'it links to nothing');
    if (isFile || (!target?.isFile() && ruleSetsEntering(folder.ruleSets, name).length > 0)) {
      folder.links = (folder.links ?? new Set<string>()).add(name);
      folder.unwatchLinks ??= this.#hooks.watchLinks(folder);
    }
    return target;
  }

  /**
   * Lists the folder. If a shortage prevents that, this returns the shortage's name, so that the
   * caller does not mistake the folder for an empty one.
   */
  #read(folder: Folder): Dirent[] | string | undefined {
    try {
      return readdirSync(folder.path, { withFileTypes: true });
    } catch (error) {
      const shortage = shortageIn(error);
      if (shortage) return shortage;
      const code = errorCode(error);
      if (code === 'EACCES' || code === 'EPERM') this.#hooks.skip(folder.path, 'permission denied');
      else if (code !== 'ENOENT' && code !== 'ENOTDIR')
        this.#hooks.skip(folder.path, `it cannot be read (${code})`);
      return undefined;
    }
  }

  #applyRules(folder: Folder, entered: FolderRules[]): void {
    const wasListed = folder.isListed;
    folder.entered = entered;
    folder.facts = undefined;
    // The whole subtree is watched anew, because chokidar cannot stop watching a folder and go on
    // watching its subfolders.
    if (folder.isListed !== wasListed) this.#rewatch(folder);
    this.#hooks.listLater(folder);
  }

  /**
   * Stops the watches of a subtree and queues its folders, so that `list` watches them anew. A
   * watch follows the inode, so after a folder is replaced it reports nothing, or reports the old
   * folder.
   */
  #rewatch(top: Folder): void {
    for (const folder of top.subtree()) {
      folder.stopWatching();
      folder.identity = undefined;
      this.#hooks.listLater(folder);
    }
  }

  #drop(parent: Folder, name: string, isRemoved: boolean): void {
    for (const folder of parent.folders.get(name)?.subtree() ?? []) {
      for (const file of folder.files.keys()) {
        if (isRemoved) this.files.remove(folder, file);
        else this.files.forget(folder, file);
      }
      folder.stopWatching();
      folder.isGone = true;
      this.folderCount--;
    }
    parent.folders.delete(name);
  }
}

/** What the entries of a folder have in common during one comparison with the disk. */
interface Pass {
  /** The rule sets that the folder had before this pass. They are absent in its first pass. */
  before: FolderRules[] | undefined;
  hasNewRules: boolean;
  hint: HintKind;
}

function countsIn(ruleSets: FolderRules[] | undefined, name: string): boolean {
  for (const ruleSet of ruleSets ?? []) if (judgeFile(ruleSet, name).watched) return true;
  return false;
}

/**
 * Returns the rule sets that count a file now, and whose owner's earlier rules did not count it.
 */
function ruleSetsNewlyCounting(folder: Folder, name: string, before: FolderRules[]): FolderRules[] {
  const owners = before
    .filter((ruleSet) => judgeFile(ruleSet, name).watched)
    .map(({ rules }) => rules.options.owner);
  return folder.ruleSetsCounting(name).filter(({ rules }) => !owners.includes(rules.options.owner));
}

function ruleSetsEntering(ruleSets: FolderRules[] | undefined, name: string): FolderRules[] {
  return (ruleSets ?? []).map((ruleSet) => enter(ruleSet, name)).filter(needsEntering);
}

/** Whether a link's target contains a listed folder on the way to the link, which makes a cycle. */
function wouldCycle(folder: Folder | undefined, target: string): boolean {
  return (
    folder?.isListed === true &&
    (isInside(target, folder.real) || wouldCycle(folder.parent, target))
  );
}

function lstat(folder: Folder, name: string): Stats | undefined {
  return statOrNothing(childPath(folder.path, name), lstatSync);
}
