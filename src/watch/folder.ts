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
  /** With links resolved. */
  readonly real: string;
  readonly files = new Map<string, Fingerprint>();
  readonly folders = new Map<string, Folder>();
  /** Each set of rules that has business here, as the parent sees it. */
  entered: FolderRules[];
  /** The same with the folder's own facts applied. Absent until the folder is first read. */
  ruleSets: FolderRules[] | undefined;
  /** The facts behind `ruleSets`. Absent when those are out of date. */
  facts: Facts | undefined = NO_FACTS;
  /** Whether it came into being under our eyes. If not, its files are changes only if written after `since`. */
  readonly isNew: boolean;
  readonly since: number;
  /** Zero until then, and again once its files have been read. */
  firstListedAt = 0;
  identity: number | undefined;
  /** When it was seen to be a worktree or a virtualenv no longer. */
  lostMarkerAt: number | undefined;
  /** The names of the links that are followed and of the files that are mounted. They change without an event here. */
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

  /** If not, it only lies on the way to a named path, and nothing else in it is looked at. */
  get isListed(): boolean {
    return this.entered.some(needsListing);
  }

  /** The topmost folder of the listed stretch that this one is in. */
  get root(): Folder {
    return this.parent?.isListed ? this.parent.root : this;
  }

  looksAt(name: string): boolean {
    return this.isListed || this.entered.some(({ named }) => named?.children.has(name));
  }

  /** The rule sets under which a file of this folder counts. */
  watchers(name: string): FolderRules[] {
    return (this.ruleSets ?? []).filter((ruleSet) => judgeFile(ruleSet, name).watched);
  }

  *subtree(): Generator<Folder> {
    const stack: Folder[] = [this];
    for (let folder = stack.pop(); folder; folder = stack.pop()) {
      yield folder;
      for (const child of folder.folders.values()) stack.push(child);
    }
  }

  release(): void {
    this.unwatch?.();
    this.unwatchLinks?.();
    this.unwatch = undefined;
    this.unwatchLinks = undefined;
  }
}
