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
const EXTENSION = skipped('its extension is not watched (see --ext)');

/** The rules as they stand in one folder. A child's follow from its parent's, so no path is matched twice. */
export interface FolderRules {
  readonly rules: Rules;
  readonly path: string;
  /** Relative to the working folder, with a closing slash; empty for that folder itself. */
  readonly prefix: string;
  /** The working folder or one of its parents, which no pattern applies to. */
  readonly holdsCwd: boolean;
  readonly named: Named | undefined;
  /** Why files count here by their extension. */
  readonly root: Verdict | undefined;
  readonly globs: WatchGlob[];
  /** A default that closes this folder. Naming a path overrules it. */
  readonly closed: Verdict | undefined;
  readonly isClosedByGit: boolean;
  /** Its own .gitignore ignores all that it holds, as that of a cache does. So code is no exception here. */
  readonly ignoresAll: boolean;
  /** The `--ignore` that closes this folder. Only `!` overrules it. */
  readonly ignored: Verdict | undefined;
  readonly git: GitIgnores;
  readonly inRepository: boolean;
  /** Watched although git ignores it: most likely build output. */
  readonly isGenerated: boolean;
  /** An `--ignore` with a `!` names this very folder. */
  readonly isTakenBack: boolean;
}

export function topRules(rules: Rules): FolderRules {
  return {
    rules,
    path: '',
    prefix: '',
    holdsCwd: true,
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
    isTakenBack: false,
  };
}

/** Whether files that nobody named by their path may count here, so that the folder has to be read. */
export function needsListing({
  rules,
  prefix,
  root,
  globs,
  closed,
  ignored,
}: FolderRules): boolean {
  if (!root && globs.length === 0) return false;
  return (!ignored && (!closed || globs.length > 0)) || rules.takesBackWithin(prefix.slice(0, -1));
}

export function needsEntering(ruleSet: FolderRules): boolean {
  return needsListing(ruleSet) || (ruleSet.named !== undefined && ruleSet.named.children.size > 0);
}

export function enter(parent: FolderRules, name: string): FolderRules {
  const { rules } = parent;
  const { cwd } = rules.options;
  const path = childPath(parent.path, name);
  const named = parent.named?.children.get(name);
  const holdsCwd = parent.holdsCwd && isInside(path, cwd);
  const prefix =
    path === cwd ? '' : parent.holdsCwd ? `${displayPath(cwd, path)}/` : `${parent.prefix}${name}/`;
  const rule = holdsCwd ? undefined : rules.ignoreRule(parent.prefix, name, true);
  const isTools =
    !holdsCwd && !named?.holdsScript && (TOOL_FOLDERS.has(name) || isCoverageReport(parent, name));
  const isBarred =
    (NEVER_ENTERED.has(name) || KERNEL_FOLDERS.has(path) || isTools) && !rule?.takesBack;
  const byGit = parent.closed ? undefined : parent.git.test(path, true);

  const allowed = parent.globs.filter((glob) => !isBarred || glob.names(name));
  let claim = named?.root ?? allowed.find((glob) => glob.matches(path))?.verdict;
  if (byGit && named?.holdsScript && !isBarred && !holdsCwd)
    claim ??= counts('in the folder of the script in the command');
  const isOpened = claim !== undefined || rule?.takesBack === true;
  const isOfTool = !holdsCwd && !named?.holdsScript && isToolsFolder(parent, name);
  const byName = isBarred || isOfTool ? skipped(`${name} is never entered`) : undefined;
  const closed = isOpened ? undefined : (parent.closed ?? byName ?? byGit);
  const globs = allowed.filter((glob) => glob.reachesInto(path) && (glob.entersIgnored || !closed));
  // Opening a folder would mean nothing if the lines that ignore it, or all it holds, still applied inside.
  const overrulesGit =
    isOpened && (parent.closed ?? byGit ?? parent.git.test(join(path, '\x01'), true)) !== undefined;
  return {
    rules,
    path,
    prefix,
    holdsCwd,
    named,
    root: claim ?? parent.root,
    globs: named ? [...globs, ...named.globs] : globs,
    closed,
    isClosedByGit: closed !== undefined && (closed === byGit || parent.isClosedByGit),
    ignoresAll: false,
    ignored: rule ? (rule.takesBack ? undefined : rule.verdict) : parent.ignored,
    git: overrulesGit || closed ? GitIgnores.none : parent.git.enter(path),
    inRepository: parent.inRepository,
    isGenerated: !holdsCwd && (parent.isGenerated || byGit !== undefined),
    isTakenBack: rule?.takesBack === true,
  };
}

/** Cargo's build folder, or a hidden one at the top of a project. Deeper down, a hidden folder may well be the project's own code, as `app/.server` is. */
function isToolsFolder({ path, rules }: FolderRules, name: string): boolean {
  if (name === 'target') return existsSync(join(path, 'Cargo.toml'));
  if (!name.startsWith('.') || HIDDEN_SETTINGS.test(name)) return false;
  return (
    path === rules.options.cwd || PROJECT_MARKERS.some((marker) => existsSync(join(path, marker)))
  );
}

/** Deeper down, or as a Python package, a folder of that name may well be the project's own code. */
function isCoverageReport({ path, rules }: FolderRules, name: string): boolean {
  const holds = (...parts: string[]): boolean => existsSync(join(path, ...parts));
  return (
    name === 'coverage' &&
    (path === rules.options.cwd || holds('package.json')) &&
    !holds(name, '__init__.py')
  );
}

/** Adds what the folder says of itself. */
export function open(ruleSet: FolderRules, facts: Facts): FolderRules {
  if (facts === NO_FACTS) return ruleSet;
  const { rules, path, named } = ruleSet;
  const kind = facts.isEnvironment
    ? 'virtualenv'
    : facts.isWorktree && !rules.isUsedByCommand(path) && 'git worktree';
  if (kind && !named?.root && !ruleSet.holdsCwd && !ruleSet.isTakenBack) {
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
    ruleSet.holdsCwd ||
    ruleSet.isTakenBack ||
    named?.root !== undefined ||
    named?.holdsScript === true;
  // A Python package of that kind is generated code, which the worker imports.
  const ignoresAll =
    !isNamed && /^\/?\* *$/m.test(facts.gitignore) && !existsSync(join(path, '__init__.py'));
  return { ...ruleSet, git, inRepository, ignoresAll };
}

export function judgeFile(ruleSet: FolderRules, name: string): Verdict {
  const { rules } = ruleSet;
  const named = ruleSet.named?.children.get(name);
  if (named?.file === CONFIG_FILE) return CONFIG_FILE;
  const rule = rules.ignoreRule(ruleSet.prefix, name, false);
  if (rule && !rule.takesBack) return rule.verdict;
  if (!rule && ruleSet.ignored) return ruleSet.ignored;
  const verdict = named?.root ?? judgeUnnamed(ruleSet, name, rule !== undefined);
  return verdict.watched ? verdict : (named?.file ?? verdict);
}

/** Whether an `--ignore` keeps the file out, or it is the config. Defaults do not count. */
export function isLeftOut(ruleSet: FolderRules, name: string): boolean {
  const rule = ruleSet.rules.ignoreRule(ruleSet.prefix, name, false);
  return (
    (rule ? !rule.takesBack : ruleSet.ignored !== undefined) ||
    judgeFile(ruleSet, name) === CONFIG_FILE
  );
}

function judgeUnnamed(ruleSet: FolderRules, name: string, isTakenBack: boolean): Verdict {
  const { rules, root } = ruleSet;
  if (isLitter(name)) return LITTER;
  for (const glob of ruleSet.globs)
    if (glob.matches(childPath(ruleSet.path, name))) return glob.verdict;
  if (!root) return OUTSIDE;
  if (!isTakenBack && ruleSet.closed) return ruleSet.closed;
  if (!rules.hasExtension(ruleSet.prefix, name)) return EXTENSION;
  if (isTakenBack || (isCode(name) && !ruleSet.ignoresAll) || name.startsWith('.env')) return root;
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

/** The rules in any folder, read from disk. */
export function rulesAt(rules: Rules, folder: string): FolderRules {
  return pathParts(folder).reduce((parent, name) => {
    const ruleSet = enter(parent, name);
    return open(ruleSet, readFacts(ruleSet.path));
  }, topRules(rules));
}
