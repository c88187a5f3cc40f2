import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import picomatch from 'picomatch';
import { displayPath, toPosix } from '../../util/paths.ts';
import { counts, skipped, type Verdict } from './verdict.ts';

const GLOB_SYNTAX = /[*?[{]|[!@+]\(/;

/** A `--watch` glob, split into the folder it starts at and the pattern below that. */
export interface WatchGlob {
  base: string;
  verdict: Verdict;
  /**
   * Whether the glob also looks in folders that a default rule closes, such as gitignored ones. It
   * is false for a plain name that does not exist yet.
   */
  entersIgnored: boolean;
  matches(path: string): boolean;
  reachesInto(folder: string): boolean;
  /**
   * Whether the glob spells out this folder name. If it does, the folder is entered even if it is
   * one of those that are otherwise never entered.
   */
  names(name: string): boolean;
}

export interface IgnoreRule {
  /** Whether the pattern starts with `!`, so that what it matches is not ignored after all. */
  isNegated: boolean;
  verdict: Verdict;
  /** `path` here, and `folder` below, are relative to the working folder. */
  matches(path: string, name: string, isFolder: boolean): boolean;
  reachesInto(folder: string): boolean;
}

/** Compiles a `--watch` pattern into a path, or into a glob if it can match more than one path. */
export function compileWatch(
  pattern: string,
  cwd: string,
): { path: string; verdict: Verdict } | WatchGlob {
  const verdict = counts(`named by --watch ${pattern}`);
  const atAnyDepth = isSlashless(pattern) && !existsSync(resolve(cwd, pattern));
  const { base, rest } = atAnyDepth
    ? { base: cwd, rest: ['**', trimSlash(pattern)] }
    : splitAtGlob(pattern, cwd);
  if (rest.length === 0) return { path: base, verdict };
  const isMatch = matcher(rest.join('/'));
  const below = (path: string): string => toPosix(path.slice(base.length)).replace(/^\//, '');
  const depth = rest.some((part) => part.includes('**')) ? Infinity : rest.length;
  return {
    base,
    verdict,
    entersIgnored: GLOB_SYNTAX.test(pattern),
    matches: (path) => isMatch(below(path)),
    reachesInto: (folder) => depth === Infinity || below(folder).split('/').length < depth,
    names: (name) => rest.includes(name),
  };
}

export function compileIgnore(written: string, cwd: string): IgnoreRule {
  const isNegated = written.startsWith('!');
  const plain = toPosix(written.slice(isNegated ? 1 : 0));
  // As in a .gitignore, `/tests` means `./tests`, unless the file system really has a `/tests`.
  const pattern =
    plain.startsWith('/') && !existsSync(`/${plain.split('/')[1]}`) ? `.${plain}` : plain;
  const onlyFolders = pattern.endsWith('/');
  const rule = { isNegated, verdict: skipped(`ignored by --ignore ${written}`) };
  if (isSlashless(pattern)) {
    const literal = trimSlash(pattern);
    const isMatch =
      GLOB_SYNTAX.test(literal) && !existsSync(join(cwd, literal)) ? matcher(literal) : () => false;
    return {
      ...rule,
      matches: (_path, name, isFolder) =>
        (isFolder || !onlyFolders) && (name === literal || isMatch(name)),
      reachesInto: () => false,
    };
  }
  const { base, rest } = splitAtGlob(pattern, cwd);
  const start = base === cwd ? '' : `${displayPath(cwd, base)}/`;
  const isMatch = rest.length > 0 ? matcher(rest.join('/')) : () => false;
  const isWhole = rest.length === 0 || (rest.length === 1 && rest[0] === '**');
  // A pattern that starts with `**` also applies in watched folders outside the working folder.
  const below = (path: string): string =>
    path.slice(start.length).replace(rest[0] === '**' ? /^(\.\.\/)+/ : /^/, '');
  return {
    ...rule,
    matches: (path, _name, isFolder) =>
      (isFolder || !onlyFolders) &&
      (`${path}/` === start ? isWhole : path.startsWith(start) && isMatch(below(path))),
    reachesInto: (folder) =>
      start.startsWith(`${folder}/`) || (rest.length > 0 && `${folder}/`.startsWith(start)),
  };
}

/**
 * Splits a pattern into a base path and the glob parts below it. A leading part belongs to the base
 * if it has no glob syntax, or if it exists as written, as `[id]` may. The working folder's own
 * path is never read as a glob.
 */
function splitAtGlob(pattern: string, cwd: string): { base: string; rest: string[] } {
  const parts = toPosix(pattern).split('/');
  let base = cwd;
  for (const [index, part] of parts.entries()) {
    const next = index === 0 ? resolve(cwd, `${part}/`) : join(base, part);
    if (GLOB_SYNTAX.test(part) && !existsSync(next))
      return { base, rest: parts.slice(index).filter(Boolean) };
    base = next;
  }
  return { base, rest: [] };
}

function matcher(glob: string): (path: string) => boolean {
  // Parentheses that open no extglob are part of a name, as in `app/(admin)`.
  const escaped = glob.replace(/(?<![\\!@+*?])\(([^()|]*)\)/g, '\\($1\\)');
  const isMatch = picomatch(escaped, { dot: true, nonegate: true, posix: true });
  return (path) => isMatch(path);
}

function isSlashless(pattern: string): boolean {
  return !trimSlash(toPosix(pattern)).includes('/') && !/^\.{0,2}\/?$/.test(pattern);
}

function trimSlash(pattern: string): string {
  return pattern.replace(/\/+$/, '');
}
