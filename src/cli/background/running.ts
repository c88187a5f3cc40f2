import { ReworkerError } from '../../errors.ts';
import { noAnswer } from '../control/find.ts';
import { type Identity, isSameWorker } from '../control/identity.ts';
import { ask, type Reply } from '../control/protocol.ts';
import type { Claim } from './claim.ts';
import { isQuitting } from './failure.ts';

/**
 * If the wanted workers run already, this waits as `status --wait` does, and returns the replies
 * of their reworkers. It throws if only some of them run.
 */
export async function joinRunning(wanted: Identity[], claim: Claim): Promise<Reply[]> {
  const isWanted = (identity: Identity): boolean =>
    wanted.some((each) => isSameWorker(each, identity));
  const running: { socket: string; reply: Reply }[] = [];
  for (const { socket, answer } of claim.others) {
    if (answer === 'silent' || !answer.identities?.some(isWanted)) continue;
    // A second `quit` changes nothing, and is answered when the workers are gone.
    if (isQuitting(answer.workers)) await ask(socket, { action: 'quit', workers: [] });
    else running.push({ socket, reply: answer });
  }
  if (running.length === 0) return [];
  claim.release();
  const replies = await Promise.all(
    running.map(({ socket, reply }) => whenFresh(socket, reply, isWanted)),
  );
  const identities = replies.flatMap((reply) => reply.identities ?? []);
  const pids = replies.map(({ pid }) => pid);
  const missing = wanted.filter((each) => !identities.some((other) => isSameWorker(each, other)));
  if (missing.length === 0) return replies;
  const names = missing.map(({ name }) => name).join(', ');
  throw new ReworkerError(
    `reworker (pid ${pids.join(', ')}) runs some of these workers already, but not ${names}, so nothing was started. Run "reworker quit" first.`,
    1,
  );
}

async function whenFresh(
  socket: string,
  before: Reply,
  isWanted: (identity: Identity) => boolean,
): Promise<Reply> {
  // A worker that the user has stopped or paused is meant to stay as it is.
  const awaited = before.workers.filter(({ state, paused }, index) => {
    const identity = before.identities?.[index];
    return identity && isWanted(identity) && state !== 'stopped' && !paused;
  });
  if (awaited.length === 0) return before;
  const workers = awaited.flatMap(({ name }) => name ?? []);
  const reply = await ask(socket, { action: 'wait', workers });
  if (typeof reply !== 'object') throw noAnswer();
  // The wait has made it apply an edit of the config, which may have added or removed a worker.
  const namesOf = (each: Reply): string => each.workers.map(({ name }) => name).join();
  return namesOf(reply) === namesOf(before) ? reply : whenFresh(socket, reply, isWanted);
}
