import { setTimeout as sleep } from 'node:timers/promises';
import { pick } from '../../config/plan.ts';
import { parseTimeout } from '../../config/values.ts';
import { ReworkerError } from '../../errors.ts';
import { EVENTS_VERSION } from '../../events.ts';
import type { PathVerdict } from '../../supervisor/explain.ts';
import type { WorkerStatus } from '../../supervisor/worker-status.ts';
import { displayPath, isInside } from '../../util/paths.ts';
import { ask, type ControlCommand, findSockets, type Reply } from './protocol.ts';
import { statusTable } from './status-table.ts';

const STATUS: ControlCommand = { action: 'status', workers: [] };
/** In `reworker & reworker status --wait`, reworker needs a moment to open its socket. */
const LAUNCH_TIMEOUT_MS = 5000;
const LAUNCH_RETRY_MS = 50;
const WARN_NO_ANSWER_AFTER_MS = 3000;

export async function control(command: ControlCommand, json: boolean): Promise<void> {
  const isWait = command.action === 'wait';
  const replies = isWait ? await wait(command) : await checkThenAsk(command);
  const workers = pick(allWorkers(replies), command.workers);
  if (json) process.stdout.write(`${JSON.stringify({ v: EVENTS_VERSION, workers })}\n`);
  else process.stdout.write(statusTable(workers, replies.length > 1));
  if (isWait) warnOfGuessedBoots(workers);
}

/**
 * Sends the command, after a `status` request in two cases. A misspelt worker name must fail before
 * anything is done. And `stop` waits without a time limit, so it would hang on a reworker that is
 * suspended.
 */
async function checkThenAsk(command: ControlCommand): Promise<Reply[]> {
  if (command.workers.length > 0 || command.action === 'stop')
    pick(allWorkers(await askAll(STATUS)), command.workers);
  return askAll(command);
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
    'reworker does not answer yet; still waiting. If it is suspended, bring it back with fg';
  const timer = setTimeout(() => say(note), WARN_NO_ANSWER_AFTER_MS);
  let answers = await askEach(STATUS, leftMs());
  while (answers.every((answer) => answer === undefined) && Date.now() < launchDeadline) {
    timer.refresh();
    await sleep(LAUNCH_RETRY_MS);
    answers = await askEach(STATUS, leftMs());
  }
  clearTimeout(timer);
  pick(allWorkers(await repliesOf(answers, true)), command.workers);
  // The error for a timeout quotes the limit, so the limit is passed on as the user wrote it. Only
  // if a noticeable part of it has been used up is the remaining time sent instead.
  const hasWaited =
    command.timeout !== undefined &&
    parseTimeout(command.timeout) - leftMs() > LAUNCH_RETRY_MS * 10;
  return askAll(hasWaited ? { ...command, timeout: `${leftMs()}ms` } : command);
}

function warnOfGuessedBoots(workers: WorkerStatus[]): void {
  const guessed = workers.filter(
    ({ pid, booted = 'guess' }) => pid !== undefined && booted === 'guess',
  );
  const names = guessed.map(({ name = 'the worker' }) => name).join(', ');
  const verb = guessed.length > 1 ? 'have' : 'has';
  if (names)
    say(
      `it is a guess that ${names} ${verb} booted. To be sure, start with --ready or --ready-port`,
    );
}

function say(text: string): void {
  process.stderr.write(`reworker: ${text}.\n`);
}

/**
 * Asks the reworkers in this folder to explain the paths. Only replies from those with a worker
 * under `--imports` are used, since only they know more than the config does.
 */
export async function askToExplain(paths: string[]): Promise<PathVerdict[]> {
  const answers = await askEach({ ...STATUS, paths });
  return answers.flatMap((reply) =>
    typeof reply === 'object' && reply.workers.some(({ imports }) => imports)
      ? (reply.verdicts ?? [])
      : [],
  );
}

type Answer = Reply | 'silent' | undefined;

function askEach(command: ControlCommand, extraMs = 0): Promise<Answer[]> {
  return Promise.all(findSockets().map((path) => ask(path, command, extraMs)));
}

async function askAll(command: ControlCommand): Promise<Reply[]> {
  return repliesOf(await askEach(command), command.action === 'wait');
}

async function repliesOf(answers: Answer[], isWait: boolean): Promise<Reply[]> {
  const replies = answers.filter((answer) => typeof answer === 'object');
  const refusal = replies.find(({ error }) => error)?.error;
  if (refusal) throw new ReworkerError(refusal, 1);
  // With several reworkers in the folder, `status --wait` fails if any of them has ended or stopped
  // answering during the wait.
  if (replies.length > 0 && !(isWait && answers.includes('silent'))) return replies;
  throw new ReworkerError(
    answers.includes('silent')
      ? 'the reworker in this folder does not answer. If it is suspended, bring it back with fg.'
      : `no reworker is running in ${process.cwd()}. ${await adviceOnFolder()}`,
    1,
  );
}

/**
 * Returns advice on where to run the command. It names the folders above and below this one in
 * which a reworker is running, if there are any.
 */
async function adviceOnFolder(): Promise<string> {
  const here = process.cwd();
  const answers = await Promise.all(findSockets('').map((path) => ask(path, STATUS)));
  const folders = answers
    .flatMap((reply) => (typeof reply === 'object' && reply.cwd) || [])
    .filter((folder) => isInside(here, folder) || isInside(folder, here))
    .map((folder) => displayPath(here, folder));
  return folders.length > 0
    ? `Run this in ${[...new Set(folders)].sort().join(' or ')}, where one is running.`
    : 'Run this in the folder where it was started, as the same user.';
}

function allWorkers(replies: Reply[]): (WorkerStatus & { reworkerPid: number })[] {
  return replies.flatMap(({ pid, workers }) =>
    workers.map((worker) => ({ ...worker, reworkerPid: pid })),
  );
}
