import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { childPath, displayPath, isInside } from '../../util/paths.ts';
import {
  HIDDEN_SETTINGS,
  isCode,
  isLitter,
  KERNEL_FOLDERS,
  NEVER_ENTERED,
  PROJECT_MARKERS,
  TOOL_FOLDERS,
} from './defaults.ts';
import { type Facts, NO_FACTS, readFacts } from './facts.ts';
import { GitIgnores } from './gitignore.ts';
import type { WatchGlob } from './patterns.ts';
import { CONFIG_FILE, type Named, pathParts, type Rules } from './rules.ts';
import { counts, skipped, type Verdict } from './verdict.ts';

const OUTSIDE = skipped('outside every watched path');
const LITTER = skipped('editor litter');
const UNWATCHED_EXTENSION = skipped('its extension is not watched (see --ext)');

/**
 * A worker's rules as they apply in one folder, also called a rule set. A subfolder's rule set is
 * derived from its parent's, so no path is matched twice.
 */
export interface FolderRules {
  readonly rules: Rules;
  readonly path: string;
  /**
   * The folder's path relative to the working folder, ending with a slash. It is empty for the
   * working folder itself.
   */
  readonly prefix: string;
  /** Whether this is the working folder or one of its parents. No `--ignore` applies to those. */
  readonly containsCwd: boolean;
  readonly named: Named | undefined;
  /** Set inside a watched folder, where files count by their extension. It says why they do. */
  readonly root: Verdict | undefined;
  readonly globs: WatchGlob[];
  /**
   * Set if a default rule, such as a .gitignore, closes this folder, so that its files are skipped.
   * Naming a path overrules it.
   */
  readonly closed: Verdict | undefined;
  readonly isClosedByGit: boolean;
  /**
   * Whether the folder's own .gitignore ignores everything in it, as a cache's does. Gitignored
   * code counts elsewhere, but not here.
   */
  readonly ignoresAll: boolean;
  /** The verdict of the `--ignore` that closes this folder. Only a `!` pattern overrules it. */
  readonly ignored: Verdict | undefined;
  readonly git: GitIgnores;
  readonly inRepository: boolean;
  /** Whether git ignores this folder. If it is watched anyway, it is most likely build output. */
  readonly isGenerated: boolean;
  /** Whether an `--ignore` with a `!` matches this folder itself. */
  readonly isUnignored: boolean;
}

export function topRules(rules: Rules): FolderRules {
  return {
    rules,
    path: '',
    prefix: '',
    containsCwd: true,
    named: rules.top,
    root: undefined,
    globs: [],
    closed: undefined,
    isClosedByGit: false,
    ignoresAll: false,
    ignored: undefined,
    git: GitIgnores.none,
    inRepository: false,
    isGenerated: false,
    isUnignored: false,
  };
}

/**
 * Whether the folder has to be listed, because files may count in it that no rule names by path.
 */
export function needsListing({
  rules,
  prefix,
  root,
  globs,
  closed,
  ignored,
}: FolderRules): boolean {
  if (!root && globs.length === 0) return false;
  return (!ignored && (!closed || globs.length > 0)) || rules.unignoresWithin(prefix.slice(0, -1));
}

export function needsEntering(ruleSet: FolderRules): boolean {
  return needsListing(ruleSet) || (ruleSet.named !== undefined && ruleSet.named.children.size > 0);
}

/** Derives a subfolder's rule set from its parent's. `open` then applies the subfolder's facts. */
export function enter(parent: FolderRules, name: string): FolderRules {
  const { rules } = parent;
  const { cwd } = rules.options;
  const path = childPath(parent.path, name);
  const named = parent.named?.children.get(name);
  const containsCwd = parent.containsCwd && isInside(path, cwd);
  const prefix =
    path === cwd
      ? ''
      : parent.containsCwd
        ? `${displayPath(cwd, path)}/`
        : `${parent.prefix}${name}/`;
  const rule = containsCwd ? undefined : rules.ignoreRule(parent.prefix, name, true);
  const isToolFolder =
    !containsCwd &&
    !named?.containsScript &&
    (TOOL_FOLDERS.has(name) || isCoverageReport(parent, name));
  const isNeverEntered =
    (NEVER_ENTERED.has(name) || KERNEL_FOLDERS.has(path) || isToolFolder) && !rule?.isNegated;
  const closedByGit = parent.closed ? undefined : parent.git.test(path, true);

  const allowed = parent.globs.filter((glob) => !isNeverEntered || glob.names(name));
  let ownRoot = named?.root ?? allowed.find((glob) => glob.matches(path))?.verdict;
  if (closedByGit && named?.containsScript && !isNeverEntered && !containsCwd)
    ownRoot ??= counts('in the folder of the script in the command');
  const isOpened = ownRoot !== undefined || rule?.isNegated === true;
  const isBuildOrHidden =
    !containsCwd && !named?.containsScript && isBuildOrHiddenFolder(parent, name);
  const closedByName =
    isNeverEntered || isBuildOrHidden ? skipped(`${name} is never entered`) : undefined;
  const closed = isOpened ? undefined : (parent.closed ?? closedByName ?? closedByGit);
  const globs = allowed.filter((glob) => glob.reachesInto(path) && (glob.entersIgnored || !closed));
  // A folder that is watched on purpose drops the .gitignore lines from above if they ignore it or
  // everything in it, or else its files would still be skipped. `\x01` stands for any file's name.
  const overrulesGit =
    isOpened &&
    (parent.closed ?? closedByGit ?? parent.git.test(join(path, '\x01'), true)) !== undefined;
  return {
    rules,
    path,
    prefix,
    containsCwd,
    named,
    root: ownRoot ?? parent.root,
    globs: named ? [...globs, ...named.globs] : globs,
    closed,
    isClosedByGit: closed !== undefined && (closed === closedByGit || parent.isClosedByGit),
    ignoresAll: false,
    ignored: rule ? (rule.isNegated ? undefined : rule.verdict) : parent.ignored,
    git: overrulesGit || closed ? GitIgnores.none : parent.git.enter(path),
    inRepository: parent.inRepository,
    isGenerated: !containsCwd && (parent.isGenerated || closedByGit !== undefined),
    isUnignored: rule?.isNegated === true,
  };
}

/**
 * Whether this is Cargo's build folder, or a tool's hidden folder at the top of a project. Deeper
 * down, a hidden folder may well be the project's own code, as `app/.server` is.
 */
function isBuildOrHiddenFolder({ path, rules }: FolderRules, name: string): boolean {
  if (name === 'target') return existsSync(join(path, 'Cargo.toml'));
  if (!name.startsWith('.') || HIDDEN_SETTINGS.test(name)) return false;
  return (
    path === rules.options.cwd || PROJECT_MARKERS.some((marker) => existsSync(join(path, marker)))
  );
}

/**
 * Whether this is a `coverage` folder that contains a report. Deeper in a project, or as a Python
 * package, a folder of that name may well be the project's own code.
 */
function isCoverageReport({ path, rules }: FolderRules, name: string): boolean {
  const contains = (...parts: string[]): boolean => existsSync(join(path, ...parts));
  return (
    name === 'coverage' &&
    (path === rules.options.cwd || contains('package.json')) &&
    !contains(name, '__init__.py')
  );
}

/** Applies a folder's own facts, such as its .gitignore, to the rule set that `enter` has made. */
export function open(ruleSet: FolderRules, facts: Facts): FolderRules {
  if (facts === NO_FACTS) return ruleSet;
  const { rules, path, named } = ruleSet;
  const kind = facts.isEnvironment
    ? 'virtualenv'
    : facts.isWorktree && !rules.isUsedByCommand(path) && 'git worktree';
  if (kind && !named?.root && !ruleSet.containsCwd && !ruleSet.isUnignored) {
    return {
      ...ruleSet,
      closed: skipped(`${ruleSet.prefix} is a ${kind}`),
      globs: named?.globs ?? [],
    };
  }
  const inRepository = ruleSet.inRepository || facts.isRepository;
  if (
    !rules.options.gitignore ||
    (!inRepository && !needsListing(ruleSet) && path !== rules.options.cwd)
  )
    return ruleSet;
  const offset = childPath(path, '').length;
  let git = facts.isRepository ? GitIgnores.none : ruleSet.git;
  if (facts.exclude) git = git.with(offset, `${ruleSet.prefix}.git/info/exclude`, facts.exclude);
  if (facts.gitignore) git = git.with(offset, `${ruleSet.prefix}.gitignore`, facts.gitignore);
  const isNamed =
    ruleSet.containsCwd ||
    ruleSet.isUnignored ||
    named?.root !== undefined ||
    named?.containsScript === true;
  // A Python package that ignores all its own files is generated code, which the worker imports.
  const ignoresAll =
    !isNamed && /^\/?\* *$/m.test(facts.gitignore) && !existsSync(join(path, '__init__.py'));
  return { ...ruleSet, git, inRepository, ignoresAll };
}

export function judgeFile(ruleSet: FolderRules, name: string): Verdict {
  const { rules } = ruleSet;
  const named = ruleSet.named?.children.get(name);
  if (named?.file === CONFIG_FILE) return CONFIG_FILE;
  const rule = rules.ignoreRule(ruleSet.prefix, name, false);
  if (rule && !rule.isNegated) return rule.verdict;
  if (!rule && ruleSet.ignored) return ruleSet.ignored;
  const verdict = named?.root ?? judgeUnnamed(ruleSet, name, rule !== undefined);
  return verdict.watched ? verdict : (named?.file ?? verdict);
}

/**
 * Whether an `--ignore` excludes the file, or the file is the config file. A file that only a
 * default rule skips is not left out in this sense.
 */
export function isLeftOut(ruleSet: FolderRules, name: string): boolean {
  const rule = ruleSet.rules.ignoreRule(ruleSet.prefix, name, false);
  return (
    (rule ? !rule.isNegated : ruleSet.ignored !== undefined) ||
    judgeFile(ruleSet, name) === CONFIG_FILE
  );
}

function judgeUnnamed(ruleSet: FolderRules, name: string, isUnignored: boolean): Verdict {
  const { rules, root } = ruleSet;
  if (isLitter(name)) return LITTER;
  for (const glob of ruleSet.globs)
    if (glob.matches(childPath(ruleSet.path, name))) return glob.verdict;
  if (!root) return OUTSIDE;
  if (!isUnignored && ruleSet.closed) return ruleSet.closed;
  if (!rules.hasExtension(ruleSet.prefix, name)) return UNWATCHED_EXTENSION;
  if (isUnignored || (isCode(name) && !ruleSet.ignoresAll) || name.startsWith('.env')) return root;
  return ruleSet.git.test(childPath(ruleSet.path, name), false) ?? root;
}

export function isGitIgnored(
  { isGenerated, git, path: folder }: FolderRules,
  path: string,
): boolean {
  return isGenerated || (path !== folder && git.test(path, false) !== undefined);
}

export function judgeFolder(ruleSet: FolderRules): Verdict {
  const refusal = ruleSet.ignored ?? (ruleSet.root && ruleSet.closed);
  if (!ruleSet.ignored && !ruleSet.closed && ruleSet.root) return ruleSet.root;
  return (!ruleSet.ignored && ruleSet.globs[0]?.verdict) || refusal || OUTSIDE;
}

/** Returns the rule set of any folder. It reads the facts from the disk, and needs no snapshot. */
export function rulesAt(rules: Rules, folder: string): FolderRules {
  return pathParts(folder).reduce((parent, name) => {
    const ruleSet = enter(parent, name);
    return open(ruleSet, readFacts(ruleSet.path));
  }, topRules(rules));
}
