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
  /** A plain name that does not exist yet looks for itself only where the defaults look. */
  entersIgnored: boolean;
  matches(path: string): boolean;
  reachesInto(folder: string): boolean;
  /** Whether the glob spells out this folder name, which opens a folder that is otherwise never entered. */
  names(name: string): boolean;
}

export interface IgnoreRule {
  takesBack: boolean;
  verdict: Verdict;
  /** Paths are relative to the working folder. */
  matches(path: string, name: string, isFolder: boolean): boolean;
  reachesInto(folder: string): boolean;
}

/** A path, or a glob if the pattern can match more than one. */
export function compileWatch(
  pattern: string,
  cwd: string,
): { path: string; verdict: Verdict } | WatchGlob {
  const verdict = counts(`named by --watch ${pattern}`);
  const atAnyDepth = isSlashless(pattern) && !existsSync(resolve(cwd, pattern));
  const { base, rest } = atAnyDepth
    ? { base: cwd, rest: ['**', trimSlash(pattern)] }
    : split(pattern, cwd);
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
  const takesBack = written.startsWith('!');
  const plain = toPosix(written.slice(takesBack ? 1 : 0));
  // `/tests` is meant as in a .gitignore, unless there is such a path at the top of the file system.
  const pattern =
    plain.startsWith('/') && !existsSync(`/${plain.split('/')[1]}`) ? `.${plain}` : plain;
  const onlyFolders = pattern.endsWith('/');
  const rule = { takesBack, verdict: skipped(`ignored by --ignore ${written}`) };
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
  const { base, rest } = split(pattern, cwd);
  const start = base === cwd ? '' : `${displayPath(cwd, base)}/`;
  const isMatch = rest.length > 0 ? matcher(rest.join('/')) : () => false;
  const isWhole = rest.length === 0 || (rest.length === 1 && rest[0] === '**');
  // A leading `**` also reaches the roots that lie outside the working folder.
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

/** The leading parts that are plain, or that exist as written (`[id]`), are a path. The working folder always is. */
function split(pattern: string, cwd: string): { base: string; rest: string[] } {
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
  // Brackets that open no extglob are part of a name, as in `app/(admin)`.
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
