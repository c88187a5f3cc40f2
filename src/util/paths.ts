import {
  type Dirent,
  readdirSync,
  readFileSync,
  realpathSync,
  type Stats,
  statSync,
} from 'node:fs';
import { basename, dirname, join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

/**
 * Returns the path of a file that ships with reworker. This works in the sources and in the
 * bundles, because both lie two folders below the package's root.
 */
export function packageFile(path: string): string {
  return join(fileURLToPath(new URL('../..', import.meta.url)), path);
}

export function isInside(parent: string, path: string): boolean {
  return path === parent || path.startsWith(parent.endsWith(sep) ? parent : parent + sep);
}

/** Joins a folder and one plain name as `join` would, without the cost of normalising. */
export function childPath(folder: string, name: string): string {
  return folder === '' || folder.endsWith(sep) ? folder + name : folder + sep + name;
}

export function foldersUpFrom(folder: string): string[] {
  return dirname(folder) === folder ? [folder] : [folder, ...foldersUpFrom(dirname(folder))];
}

export function toPosix(path: string): string {
  return sep === '/' ? path : path.replaceAll(sep, '/');
}

export function displayPath(cwd: string, path: string): string {
  return toPosix(relative(cwd, path)) || '.';
}

export function statOrNothing(path: string, stat: typeof statSync = statSync): Stats | undefined {
  try {
    return stat(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

export function realpathOrNothing(path: string): string | undefined {
  try {
    return realpathSync.native(path);
  } catch {
    return undefined;
  }
}

/** Resolves the symlinks in the part of the path that exists, and appends the rest unchanged. */
export function realLocation(path: string): string {
  const folder = dirname(path);
  return (
    realpathOrNothing(path) ?? (folder === path ? path : join(realLocation(folder), basename(path)))
  );
}

export function namesIn(folder: string): string[] {
  return entriesIn(folder).map(({ name }) => name);
}

export function entriesIn(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch {
    return [];
  }
}

/** Reads a file that may vanish or become unreadable at any moment, as those under /proc do. */
export function readOrNothing(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return undefined;
  }
}
