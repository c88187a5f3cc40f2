import { setTimeout as sleep } from 'node:timers/promises';
import { ReworkerError } from '../../errors.ts';
import { readProcess } from '../../process/linux/proc.ts';
import { processExists } from '../../process/signals.ts';
import { whenGuardiansAreDone } from '../background/claim.ts';
import { say } from '../say.ts';
import { describeNoneRunning, findReworkers, noAnswer } from './find.ts';
import { projectFolders } from './places.ts';
import { ask, type Reply } from './protocol.ts';

const SAY_WAITING_AFTER_MS = 3000;
/**
 * reworker exits right after its reply, unless nobody reads its output. And in another container
 * its pid means another process. So the wait for its own exit has a limit.
 */
const OWN_EXIT_TIMEOUT_MS = 2000;
const OWN_EXIT_RETRY_MS = 5;

/** Ends the reworkers of this project. If there is none, a script has what it wants too. */
export async function quit(now: boolean): Promise<void> {
  const folders = projectFolders();
  const found = await findReworkers(folders);
  const sockets = found.flatMap(({ socket, answer }) => (answer === 'silent' ? [] : socket));
  const advice = now || found.length === 0 ? '' : ' To skip the wait, run "reworker quit --now".';
  const timer = setTimeout(
    () => say(`waiting for the current jobs to finish.${advice}`),
    SAY_WAITING_AFTER_MS,
  ).unref();
  const answers = await Promise.all(
    sockets.map((socket) => ask(socket, { action: 'quit', workers: [], now })),
  );
  const replies = answers.filter((answer) => typeof answer === 'object');
  const refusal = replies.find(({ error }) => error)?.error;
  if (refusal) throw new ReworkerError(refusal, 1);
  if (sockets.length < found.length) throw noAnswer();
  await Promise.all(replies.map(whenExited));
  const hadGuardian = await whenGuardiansAreDone(folders);
  clearTimeout(timer);
  if (answers.includes('silent'))
    throw new ReworkerError('reworker was killed before its workers had stopped.', 1);
  if (found.length === 0 && !hadGuardian) say(await describeNoneRunning());
}

async function whenExited({ pid }: Reply): Promise<void> {
  const deadline = Date.now() + OWN_EXIT_TIMEOUT_MS;
  while (isAlive(pid) && Date.now() < deadline) await sleep(OWN_EXIT_RETRY_MS);
}

/** A process that has exited stays as a zombie until its parent collects it. */
function isAlive(pid: number): boolean {
  return processExists(pid) && readProcess(pid)?.state !== 'zombie';
}
