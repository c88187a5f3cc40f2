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
  /** Both return how to stop. */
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

/** What is on disk, as far as the rules care. It is the truth; events only say where to compare it with the disk. */
export class Snapshot {
  /** Above the root of the file system, of which Windows has several. */
  readonly top: Folder;
  readonly files: Files;
  folderCount = 0;
  readonly #hooks: SnapshotHooks;

  /** Files written after `since` are changes even at the first look. */
  constructor(hooks: SnapshotHooks, since: number) {
    this.#hooks = hooks;
    this.files = new Files(hooks.publish);
    this.top = new Folder(undefined, '', { entered: [], isNew: false, since });
  }

  setRules(rules: Rules[]): void {
    this.#applyRules(this.top, rules.map(topRules));
  }

  /** Compares one whole folder. Subfolders are only put in line, and only if they are new or their rules changed. */
  list(folder: Folder): void {
    if (folder.isGone) return;
    const stats = folder.identity === undefined ? undefined : statOrNothing(folder.path);
    if (stats && identityOf(stats) !== folder.identity) this.#rewatch(folder);
    // Watch first, then read: whatever the read misses comes as an event.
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

  /** Compares one entry of a folder. */
  look(folder: Folder, name: string, hint: HintKind): void {
    // A new worktree's files follow its .git at once, and must not be taken for the project's.
    if (!folder.ruleSets || name === '.git') this.list(folder);
    if (folder.isGone) return;
    if (hint === 'change' && !folder.files.has(name) && folder.watchers(name).length === 0) return;
    this.#visit(folder, name, lstat(folder, name), {
      before: folder.ruleSets,
      hasNewRules: false,
      hint,
    });
  }

  /**
   * A worktree or a virtualenv that is being removed loses its marker before its other files, which must not then be taken
   * for the project's. So its old facts stand for a while.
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
    const target = isIndirect ? this.#follow(folder, name) : entry;
    if (target?.isFile()) this.#visitFile(folder, name, pass);
    else if (folder.files.has(name)) this.files.remove(folder, name);
    if (target?.isDirectory()) this.#visitFolder(folder, name, { isLink, target }, pass);
    else if (folder.folders.has(name)) this.#drop(folder, name, true);
  }

  #visitFile(folder: Folder, name: string, { before, hasNewRules, hint }: Pass): void {
    const isKnown = folder.files.has(name);
    if ((hasNewRules || !isKnown) && !countsIn(folder.ruleSets, name))
      this.files.forget(folder, name);
    // A file that is new only to the rules has not been added.
    else if (!isKnown && !(before ? countsIn(before, name) : folder.isNew))
      this.files.note(folder, name);
    else this.files.compare(folder, name, hint === 'check');
    if (isKnown && hasNewRules && before)
      this.files.introduce(folder, name, newcomers(folder, name, before));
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

    const entered = entering(folder.ruleSets, name);
    if (entered.length === 0 || real === undefined) {
      this.#drop(folder, name, false);
    } else if (known) {
      this.#applyRules(known, entered);
    } else if (found.isLink && leadsBack(folder, real)) {
      this.#hooks.skip(path, 'it links to a folder that holds it');
    } else {
      const isNew = pass.before ? entering(pass.before, name).length > 0 : folder.isNew;
      const state = { entered, isNew, since: folder.since, real: found.isLink ? real : undefined };
      const child = new Folder(folder, name, state);
      folder.folders.set(name, child);
      this.folderCount++;
      // Watching is the cheap half, and most folders are leaves: a large tree is covered long before it is listed.
      child.unwatch = this.#hooks.watch(child);
      this.#hooks.listLater(child);
    }
  }

  #follow(folder: Folder, name: string): Stats | undefined {
    const path = childPath(folder.path, name);
    const isFile = countsIn(folder.ruleSets, name);
    const target = statOrNothing(path);
    if (!target && isFile) this.#hooks.skip(path, 'it links to nothing');
    if (isFile || (!target?.isFile() && entering(folder.ruleSets, name).length > 0)) {
      folder.links = (folder.links ?? new Set<string>()).add(name);
      folder.unwatchLinks ??= this.#hooks.watchLinks(folder);
    }
    return target;
  }

  /** Returns the name of a shortage if it meets one, since the folder must not then be taken for empty. */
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
    // The whole subtree, since chokidar cannot let go of a folder and keep its subfolders.
    if (folder.isListed !== wasListed) this.#rewatch(folder);
    this.#hooks.listLater(folder);
  }

  /** A watch follows the inode, so it is dead or astray once a folder has been replaced. */
  #rewatch(top: Folder): void {
    for (const folder of top.subtree()) {
      folder.release();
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
      folder.release();
      folder.isGone = true;
      this.folderCount--;
    }
    parent.folders.delete(name);
  }
}

interface Pass {
  /** The folder's rule sets until this pass; absent at the first. */
  before: FolderRules[] | undefined;
  hasNewRules: boolean;
  hint: HintKind;
}

function countsIn(ruleSets: FolderRules[] | undefined, name: string): boolean {
  for (const ruleSet of ruleSets ?? []) if (judgeFile(ruleSet, name).watched) return true;
  return false;
}

/** The rule sets that count a file now, and whose owner's did not before. */
function newcomers(folder: Folder, name: string, before: FolderRules[]): FolderRules[] {
  const owners = before
    .filter((ruleSet) => judgeFile(ruleSet, name).watched)
    .map(({ rules }) => rules.options.owner);
  return folder.watchers(name).filter(({ rules }) => !owners.includes(rules.options.owner));
}

function entering(ruleSets: FolderRules[] | undefined, name: string): FolderRules[] {
  return (ruleSets ?? []).map((ruleSet) => enter(ruleSet, name)).filter(needsEntering);
}

function leadsBack(folder: Folder | undefined, target: string): boolean {
  return (
    folder?.isListed === true && (isInside(target, folder.real) || leadsBack(folder.parent, target))
  );
}

function lstat(folder: Folder, name: string): Stats | undefined {
  return statOrNothing(childPath(folder.path, name), lstatSync);
}
