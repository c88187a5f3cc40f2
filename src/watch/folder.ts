import { childPath } from '../util/paths.ts';
import type { Fingerprint } from './fingerprint.ts';
import { type Facts, NO_FACTS } from './rules/facts.ts';
import { type FolderRules, judgeFile, needsListing } from './rules/folder-rules.ts';

/** Stands for a file that is known by name, and has not been read yet. */
export const UNREAD: Fingerprint = { stamp: -1, content: -1, mtimeMs: -1 };

/** One folder of the snapshot. */
export class Folder {
  readonly parent: Folder | undefined;
  readonly path: string;
  /** The folder's path with symbolic links resolved. */
  readonly real: string;
  readonly files = new Map<string, Fingerprint>();
  readonly folders = new Map<string, Folder>();
  /** The rule sets that need to enter this folder, as derived from those of its parent. */
  entered: FolderRules[];
  /**
   * `entered`, with the folder's own facts applied. It is absent until the folder is first read.
   */
  ruleSets: FolderRules[] | undefined;
  /** The facts that `ruleSets` was made from. They are absent when `ruleSets` is out of date. */
  facts: Facts | undefined = NO_FACTS;
  /**
   * Whether the folder was created while reworker was watching. If it was not, the files that are
   * first found in it count as changes only if they were written after `since`.
   */
  readonly isNew: boolean;
  readonly since: number;
  /** When the folder was first listed. It is 0 before that, and again once `readAll` has begun. */
  firstListedAt = 0;
  identity: number | undefined;
  /** When the folder was found to have lost the marker of a worktree or a virtualenv. */
  lostMarkerAt: number | undefined;
  /**
   * The names of the followed links and the mounted files in this folder. They are polled, because
   * their content can change without an event in this folder.
   */
  links: Set<string> | undefined;
  unwatch: (() => void) | undefined;
  unwatchLinks: (() => void) | undefined;
  isGone = false;

  constructor(
    parent: Folder | undefined,
    name: string,
    state: { entered: FolderRules[]; isNew: boolean; since: number; real?: string },
  ) {
    this.parent = parent;
    this.path = childPath(parent?.path ?? '', name);
    this.real =
      state.real ??
      (parent && parent.real !== parent.path ? childPath(parent.real, name) : this.path);
    this.entered = state.entered;
    this.isNew = state.isNew;
    this.since = state.since;
  }

  /**
   * Whether all of the folder's entries are looked at. If they are not, the folder only lies on the
   * way to a named path, and its other entries are skipped.
   */
  get isListed(): boolean {
    return this.entered.some(needsListing);
  }

  /** The highest folder that is reached from this one by going up through listed folders only. */
  get root(): Folder {
    return this.parent?.isListed ? this.parent.root : this;
  }

  looksAt(name: string): boolean {
    return this.isListed || this.entered.some(({ named }) => named?.children.has(name));
  }

  /** Returns the rule sets under which a file of this folder counts. */
  ruleSetsCounting(name: string): FolderRules[] {
    return (this.ruleSets ?? []).filter((ruleSet) => judgeFile(ruleSet, name).watched);
  }

  *subtree(): Generator<Folder> {
    const stack: Folder[] = [this];
    for (let folder = stack.pop(); folder; folder = stack.pop()) {
      yield folder;
      for (const child of folder.folders.values()) stack.push(child);
    }
  }

  stopWatching(): void {
    this.unwatch?.();
    this.unwatchLinks?.();
    this.unwatch = undefined;
    this.unwatchLinks = undefined;
  }
}
