// The commands that talk to a running reworker, except for `quit`.
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pick } from '../../config/plan.ts';
import { parseTimeout } from '../../config/values.ts';
import { ReworkerError } from '../../errors.ts';
import { EVENTS_VERSION } from '../../events.ts';
import type { PathVerdict } from '../../supervisor/explain.ts';
import type { WorkerStatus } from '../../supervisor/worker-status.ts';
import { say } from '../say.ts';
import { describeNoneRunning, type Found, findReworkers, noAnswer, repliesIn } from './find.ts';
import { projectFolders } from './places.ts';
import { ask, type ControlCommand, type Reply, STATUS } from './protocol.ts';
import { statusTable } from './status-table.ts';

/** In `reworker & reworker status --wait`, reworker needs a moment to open its socket. */
const LAUNCH_TIMEOUT_MS = 5000;
const LAUNCH_RETRY_MS = 50;
const WARN_NO_ANSWER_AFTER_MS = 3000;

export async function control(command: ControlCommand, json: boolean): Promise<void> {
  const isWait = command.action === 'wait';
  let workers: ReturnType<typeof allWorkers> = [];
  let error: string | undefined;
  try {
    const replies = isWait ? await wait(command) : await send(command, await findReworkers());
    workers = pick(allWorkers(replies), command.workers);
    const refusal = replies.find((reply) => reply.error)?.error;
    if (refusal) throw new ReworkerError(refusal, 1);
    if (!json) process.stdout.write(statusTable(workers, replies.length > 1));
    if (isWait) warnOfGuessedBoots(workers);
  } catch (problem) {
    if (problem instanceof ReworkerError) error = problem.message;
    throw problem;
  } finally {
    // A script that asks for JSON gets it after a failure too.
    if (json) process.stdout.write(`${JSON.stringify({ v: EVENTS_VERSION, workers, error })}\n`);
  }
}

/**
 * The answers to `status` are checked before the command is sent. A misspelt worker name must fail
 * before anything is done, and `stop` would wait for ever on a reworker that is suspended.
 */
async function send(command: ControlCommand, found: Found[]): Promise<Reply[]> {
  const isWait = command.action === 'wait';
  const check = async (answers: (Found['answer'] | undefined)[]): Promise<Reply[]> => {
    const replies = answers.filter((answer) => typeof answer === 'object');
    // With several reworkers in the folder, `status --wait` needs an answer from each.
    if (answers.includes('silent') && (isWait || replies.length === 0)) throw noAnswer();
    if (replies.length === 0) throw new ReworkerError(await describeNoneRunning(), 1);
    return replies;
  };
  const statuses = await check(found.map(({ answer }) => answer));
  pick(allWorkers(statuses), command.workers);
  if (command.action === 'status') return statuses;
  return check(await Promise.all(found.map(({ socket }) => ask(socket, command))));
}

/**
 * Carries out `status --wait`. Its time limit also covers the time in which a reworker is still
 * starting, or is too busy to answer.
 */
async function wait(command: ControlCommand): Promise<Reply[]> {
  const deadline = Date.now() + parseTimeout(command.timeout ?? 'never');
  const leftMs = (): number => Math.max(1, deadline - Date.now());
  const launchDeadline = Math.min(deadline, Date.now() + LAUNCH_TIMEOUT_MS);
  const note =
    'reworker does not answer yet; still waiting. If it is suspended, bring it back with fg.';
  const timer = setTimeout(() => say(note), WARN_NO_ANSWER_AFTER_MS);
  const folders = projectFolders();
  let found = await findReworkers(folders, leftMs());
  while (found.length === 0 && Date.now() < launchDeadline) {
    timer.refresh();
    await sleep(LAUNCH_RETRY_MS);
    found = await findReworkers(folders, leftMs());
  }
  clearTimeout(timer);
  // The error for a timeout quotes the limit, so the limit is passed on as the user wrote it. Only
  // if a noticeable part of it has been used up is the remaining time sent instead.
  const hasWaited =
    command.timeout !== undefined &&
    parseTimeout(command.timeout) - leftMs() > LAUNCH_RETRY_MS * 10;
  return send(hasWaited ? { ...command, timeout: `${leftMs()}ms` } : command, found);
}

function warnOfGuessedBoots(workers: WorkerStatus[]): void {
  const guessed = workers.filter(
    ({ pid, booted = 'guess' }) => pid !== undefined && booted === 'guess',
  );
  const names = guessed.map(({ name = 'the worker' }) => name).join(', ');
  const verb = guessed.length > 1 ? 'have' : 'has';
  if (names)
    say(
      `it is a guess that ${names} ${verb} booted. To be sure, start with --ready or --ready-port.`,
    );
}

/**
 * Asks the running reworkers to explain the paths. Only those are asked that know more than the
 * config in this folder does: one that runs in a folder above, or has a worker under `--imports`.
 */
export async function askToExplain(paths: string[]): Promise<PathVerdict[]> {
  const knowing = (await findReworkers()).filter((found) =>
    repliesIn([found]).some(
      ({ cwd, workers }) => cwd !== process.cwd() || workers.some(({ imports }) => imports),
    ),
  );
  // A final slash says that a path which does not exist yet is a folder.
  const absolute = paths.map((path) => resolve(path) + (path.endsWith('/') ? '/' : ''));
  const answers = await Promise.all(
    knowing.map(({ socket }) => ask(socket, { ...STATUS, paths: absolute })),
  );
  return answers
    .flatMap((reply) => (typeof reply === 'object' && reply.verdicts) || [])
    .map((verdict) => ({
      ...verdict,
      path: paths[absolute.indexOf(verdict.path)] ?? verdict.path,
    }));
}

function allWorkers(replies: Reply[]): (WorkerStatus & { reworkerPid: number })[] {
  return replies.flatMap(({ pid, workers }) =>
    workers.map((worker) => ({ ...worker, reworkerPid: pid })),
  );
}
