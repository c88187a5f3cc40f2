// Says where a reworker keeps its socket and its logs, and under which names.
import { lstatSync, mkdirSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';
import { findConfig } from '../../config/load.ts';
import { foldersUpFrom, namesIn, realLocation, statOrNothing } from '../../util/paths.ts';
import { sha1 } from '../../util/sha1.ts';
import { isWorktree } from '../../watch/git.ts';

/** On Windows, at most this many reworkers in one folder can be reached. */
const MAX_PIPES_PER_FOLDER = 16;
const IS_WINDOWS = process.platform === 'win32';

/** Each user has a private folder for each of these. */
export type Contents = 'sockets' | 'logs';

/** The ids of all the reworkers in that working folder begin with this. */
export function idPrefixOf(folder: string): string {
  const text = IS_WINDOWS ? `${homedir()}\0${realLocation(folder)}`.toLowerCase() : folder;
  return `${sha1(text).slice(0, 16)}-`;
}

/** Makes the id of a reworker in the working folder. Its socket, claim and journal bear it. */
export function newId(): string {
  return `${idPrefixOf(process.cwd())}${Math.random().toString(36).slice(2, 8)}`;
}

/**
 * Lists the folders whose reworker a command may mean: the working folder, and then those above it.
 * A folder with a config or a checkout of its own is another project, so the list ends there.
 */
export function projectFolders(): string[] {
  const folders = foldersUpFrom(process.cwd());
  const top = folders.findIndex(isTopOfProject);
  return top < 0 ? folders : folders.slice(0, top + 1);
}

function isTopOfProject(folder: string): boolean {
  const git = statOrNothing(join(folder, '.git'));
  if (git && (git.isDirectory() || isWorktree(folder))) return true;
  try {
    return findConfig(folder, false) !== undefined;
  } catch {
    // The file is broken, so it is not known to have a config. It more often has none.
    return false;
  }
}

/**
 * Lists the places for this user's private folder, best first. Fixed paths come before TMPDIR,
 * which may differ between a terminal and `docker compose exec`. There are several because a
 * container's root file system may be read-only.
 */
export function ownFolders(contents: Contents): string[] {
  return bases().map((base) => join(base, folderName(process.getuid?.(), contents)));
}

/** Makes the private folder if need be. It throws if somebody else has made one of that name. */
export function makePrivate(folder: string): void {
  try {
    mkdirSync(folder, { mode: 0o700 });
  } catch (error) {
    if (!isPrivate(folder, process.getuid?.())) throw error;
  }
}

/** Finds what this user's private folders have under names that begin with the prefix. */
export function ownPaths(contents: Contents, prefix: string): string[] {
  const folders = ownFolders(contents).filter((each) => isPrivate(each, process.getuid?.()));
  return folders.flatMap((folder) => pathsIn(folder, prefix));
}

/** Finds the same in the folders of all other users. That is only for root. */
export function othersPaths(contents: Contents, prefix: string): string[] {
  if (process.getuid?.() !== 0) return [];
  return bases().flatMap((base) =>
    namesIn(base).flatMap((name) => {
      const uid = Number(/^reworker-([1-9]\d*)/.exec(name)?.[1]);
      const isTheirs = name === folderName(uid, contents) && isPrivate(join(base, name), uid);
      // A link could lead root to a place that this user cannot reach.
      return (isTheirs ? pathsIn(join(base, name), prefix) : []).filter(
        (path) => statOrNothing(path, lstatSync)?.isSymbolicLink() === false,
      );
    }),
  );
}

/**
 * Node cannot list Windows' named pipes, so each folder has a fixed set of names. A reworker takes
 * the first free one, and a client tries them all.
 */
export function pipeNames(folder: string): string[] {
  const prefix = idPrefixOf(folder);
  return Array.from(
    { length: MAX_PIPES_PER_FOLDER },
    (_, index) => `\\\\.\\pipe\\reworker-${prefix}${index}`,
  );
}

function bases(): string[] {
  return IS_WINDOWS ? [tmpdir()] : [...new Set(['/tmp', '/dev/shm', tmpdir()])];
}

function folderName(uid: number | undefined, contents: Contents): string {
  return `reworker-${uid ?? 'user'}${contents === 'logs' ? '-logs' : ''}`;
}

/**
 * Whether the folder belongs to that user and is closed to all others. Nothing else keeps other
 * users away, so a folder that somebody else made is not used. Windows has no such modes, and gives
 * each user a temporary folder of their own.
 */
function isPrivate(folder: string, uid: number | undefined): boolean {
  const stats = statOrNothing(folder, lstatSync);
  if (!stats?.isDirectory()) return false;
  return IS_WINDOWS || (stats.uid === uid && (stats.mode & 0o077) === 0);
}

function pathsIn(folder: string, prefix: string): string[] {
  return namesIn(folder).flatMap((name) => (name.startsWith(prefix) ? join(folder, name) : []));
}
