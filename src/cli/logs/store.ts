// Makes, finds and removes journals. A journal is a folder with the logs of one reworker.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { basename, join } from 'node:path';
import { isInside, namesIn, readOrNothing, realLocation, statOrNothing } from '../../util/paths.ts';
import { idPrefixOf, makePrivate, othersPaths, ownFolders, ownPaths } from '../control/places.ts';
import { meansNobodyListens } from '../control/protocol.ts';

/** The journal of a reworker that has ended is kept this long after its last line. */
const MAX_AGE_MS = 7 * 24 * 60 * 60 * 1000;
const MAX_JOURNALS = 50;
/** This file has the path of the reworker's socket, which shows whether it is still running. */
const SOCKET_FILE = 'socket';

/** Makes the folder if need be. If no place takes it, it throws the error of the best place. */
export function createJournal(id: string, socket: string): string {
  const project = realLocation(process.cwd());
  const errors: unknown[] = [];
  for (const base of ownFolders('logs')) {
    // Everything is inside the root folder, where only a container with `--watch` would run.
    if (project !== '/' && isInside(project, realLocation(base))) continue;
    const folder = join(base, id);
    try {
      makePrivate(base);
      mkdirSync(folder, { mode: 0o700, recursive: true });
      // A second write would empty the file for a moment, which looks like a reworker's end.
      if (socketOf(folder) !== socket)
        writeFileSync(join(folder, SOCKET_FILE), socket, { mode: 0o600 });
      return folder;
    } catch (error) {
      errors.push(error);
    }
  }
  throw (
    errors[0] ?? new Error('every temporary folder is inside the project. Set TMPDIR to another')
  );
}

/** Finds the journals whose ids begin with that text. Root finds those of other users too. */
export function journalsOf(prefix: string): string[] {
  const own = ownPaths('logs', prefix);
  return own.length > 0 ? own : othersPaths('logs', prefix);
}

export function entryFilesIn(journal: string): string[] {
  return namesIn(journal).flatMap((name) => (name === SOCKET_FILE ? [] : join(journal, name)));
}

/**
 * Removes the journals of reworkers that have ended, if they are too old or too many. A reworker
 * that is starting gives its own id and socket, and its journal replaces those of its folder.
 */
export async function pruneJournals(starting?: { id: string; socket: string }): Promise<void> {
  const replaced = starting && idPrefixOf(process.cwd());
  const journals = ownPaths('logs', '')
    .filter((path) => basename(path) !== starting?.id)
    .map((path) => ({ path, ageMs: Date.now() - lastWriteOf(path) }))
    .sort((one, other) => one.ageMs - other.ageMs);
  for (const [index, { path, ageMs }] of journals.entries()) {
    const isReplaced = replaced !== undefined && basename(path).startsWith(replaced);
    if (!isReplaced && ageMs <= MAX_AGE_MS && index < MAX_JOURNALS) continue;
    // On Windows, a reworker may get the very pipe name that an earlier one had.
    if (socketOf(path) !== starting?.socket && (await isBeingWritten(path))) continue;
    try {
      rmSync(path, { recursive: true, force: true });
    } catch {
      // The file system is read-only, or on Windows a reader has a file open. A later call retries.
    }
  }
}

/** Whether the journal's reworker is running. The socket of a suspended one still connects. */
export function isBeingWritten(journal: string): Promise<boolean> {
  const path = socketOf(journal);
  if (!path) return Promise.resolve(false);
  return new Promise((resolve) => {
    const socket = connect({ path }, () => {
      socket.destroy();
      resolve(true);
    });
    socket.on('error', (error) => resolve(!meansNobodyListens(error)));
  });
}

function socketOf(journal: string): string | undefined {
  return readOrNothing(join(journal, SOCKET_FILE));
}

function lastWriteOf(journal: string): number {
  const paths = [journal, ...entryFilesIn(journal)];
  return Math.max(...paths.map((path) => statOrNothing(path)?.mtimeMs ?? 0));
}
