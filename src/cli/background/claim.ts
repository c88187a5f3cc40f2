// A claim is a socket that keeps two `--detach` in one folder from starting the same workers. The
// kernel closes it however its owner ends, so a dead owner blocks nobody. The guardian inherits it,
// so after a SIGKILL it lasts until the workers are gone.
import { existsSync } from 'node:fs';
import { connect, type Server } from 'node:net';
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ReworkerError, reasonOf } from '../../errors.ts';
import { type Found, findReworkers, noAnswer, repliesIn } from '../control/find.ts';
import { listen } from '../control/listen.ts';
import { idPrefixOf, newId, ownPaths } from '../control/places.ts';
import { meansNobodyListens, removeIfLeftBehind } from '../control/protocol.ts';

const MAX_RETRY_DELAY_MS = 100;

export interface Claim {
  /** The reworker that has the claim must give this id in its replies. */
  id: string;
  fd: number;
  /** The reworkers that were running in the folder when the claim was made. */
  others: Found[];
  release(): void;
}

/**
 * Resolves when no other `--detach` in this folder is starting, and no guardian of one is stopping
 * its workers. Each contender opens its claim first and looks for others second, so that of any two
 * at least one sees the other. That one steps back, and tries again after a random time.
 */
export async function claimFolder(): Promise<Claim> {
  const folder = process.cwd();
  for (;;) {
    const id = newId();
    const server = await listen(`claim-${id}`, (socket) => socket.destroy()).catch((error) => {
      throw new ReworkerError(`--detach: ${reasonOf(error)}.`, 1);
    });
    const release = (): void => void server.unref().close();
    const others = await findReworkers([folder]);
    if (others.some(({ answer }) => answer === 'silent')) {
      release();
      throw noAnswer();
    }
    const settled = [id, ...repliesIn(others).map((reply) => reply.id)];
    const rivals = claimsIn(folder).filter((path) => !settled.includes(idOf(path)));
    const wereOpen = await Promise.all(rivals.map(knock));
    // A rival that knocked just before this socket began to listen has removed it as left behind.
    const isVisible = existsSync(String(server.address()));
    if (isVisible && !wereOpen.includes(true)) return { id, fd: fdOf(server), others, release };
    release();
    await sleep(Math.random() * MAX_RETRY_DELAY_MS);
  }
}

/**
 * Resolves when the workers of each detached reworker that was killed in these folders are gone, to
 * whether there were any.
 */
export async function whenGuardiansAreDone(folders: string[]): Promise<boolean> {
  return (await Promise.all(folders.flatMap(claimsIn).map(knock))).includes(true);
}

function claimsIn(folder: string): string[] {
  return ownPaths('sockets', `claim-${idPrefixOf(folder)}`);
}

function idOf(path: string): string {
  return basename(path).slice('claim-'.length);
}

/**
 * Connects to a claim, and resolves when the connection ends, to whether the claim was open. A
 * reworker hangs up at once. A guardian never answers, so the connection lasts until it has ended.
 */
function knock(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    let wasOpen = true;
    connect(path)
      .resume()
      .on('error', (error) => {
        removeIfLeftBehind(path, error);
        wasOpen = !meansNobodyListens(error);
      })
      .on('close', () => resolve(wasOpen));
  });
}

/** Node has no public way to a server's descriptor. */
function fdOf(server: Server): number {
  return (server as unknown as { _handle: { fd: number } })._handle.fd;
}
