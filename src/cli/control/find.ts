// Finds the reworkers that a command is meant for.
import { ReworkerError } from '../../errors.ts';
import { displayPath, isInside } from '../../util/paths.ts';
import { idPrefixOf, othersPaths, ownPaths, pipeNames, projectFolders } from './places.ts';
import { ask, type Reply, STATUS } from './protocol.ts';

export interface Found {
  socket: string;
  /** This is its answer to `status`. */
  answer: Reply | 'silent';
}

/** Lists this user's sockets for that folder. Some may have been left by a killed reworker. */
export function ownSockets(folder: string): string[] {
  return process.platform === 'win32'
    ? pipeNames(folder)
    : ownPaths('sockets', socketPrefixOf(folder));
}

/**
 * Finds the reworkers of the first of these folders that has any. If root has none there, it finds
 * those of other users. `extraMs` is added to the time that an answer may take.
 */
export async function findReworkers(folders = projectFolders(), extraMs = 0): Promise<Found[]> {
  for (const folder of folders) {
    const own = await askStatus(ownSockets(folder), extraMs);
    if (own.length > 0) return own;
    const others = await askStatus(othersPaths('sockets', socketPrefixOf(folder)), extraMs);
    if (others.length > 0) return others;
  }
  return [];
}

function socketPrefixOf(folder: string): string {
  return `reworker-${idPrefixOf(folder)}`;
}

async function askStatus(sockets: string[], extraMs = 0): Promise<Found[]> {
  const found = await Promise.all(
    sockets.map(async (socket) => {
      const answer = await ask(socket, STATUS, extraMs);
      return answer ? { socket, answer } : [];
    }),
  );
  return found.flat();
}

export function repliesIn(found: Found[]): Reply[] {
  return found.flatMap(({ answer }) => (answer === 'silent' ? [] : answer));
}

export function noAnswer(): ReworkerError {
  return new ReworkerError(
    'the reworker in this folder does not answer. If it is suspended, bring it back with fg.',
    1,
  );
}

/** Its advice names the folders above and below this one in which a reworker is running. */
export async function describeNoneRunning(): Promise<string> {
  const here = process.cwd();
  const folders = repliesIn(await askStatus(ownPaths('sockets', 'reworker-')))
    .flatMap(({ cwd }) => cwd ?? [])
    .filter((folder) => isInside(here, folder) || isInside(folder, here))
    .map((folder) => displayPath(here, folder));
  const advice =
    folders.length > 0
      ? `Run this in ${[...new Set(folders)].sort().join(' or ')}, where one is running.`
      : 'Run this in the folder where it was started, as the same user.';
  return `no reworker is running in ${here}. ${advice}`;
}
