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
const SAY_SILENCE_AFTER_MS = 3000;

export async function control(command: ControlCommand, json: boolean): Promise<void> {
  const isWait = command.action === 'wait';
  const replies = isWait ? await wait(command) : await askAfterNames(command);
  const workers = pick(allWorkers(replies), command.workers);
  if (json) process.stdout.write(`${JSON.stringify({ v: EVENTS_VERSION, workers })}\n`);
  else process.stdout.write(statusTable(workers, replies.length > 1));
  if (isWait) sayWhatWasGuessed(workers);
}

/** A misspelt name must fail before anything is done, and a reworker that is suspended before a stop, which has no limit. */
async function askAfterNames(command: ControlCommand): Promise<Reply[]> {
  if (command.workers.length > 0 || command.action === 'stop')
    pick(allWorkers(await askAll(STATUS)), command.workers);
  return askAll(command);
}

/** The wait's own limit also covers a reworker that is starting, or too busy to answer. */
async function wait(command: ControlCommand): Promise<Reply[]> {
  const deadline = Date.now() + parseTimeout(command.timeout ?? 'never');
  const leftMs = (): number => Math.max(1, deadline - Date.now());
  const launchDeadline = Math.min(deadline, Date.now() + LAUNCH_TIMEOUT_MS);
  const note =
    'reworker does not answer yet; still waiting. If it is suspended, bring it back with fg';
  const timer = setTimeout(() => say(note), SAY_SILENCE_AFTER_MS);
  let answers = await askEach(STATUS, leftMs());
  while (answers.every((answer) => answer === undefined) && Date.now() < launchDeadline) {
    timer.refresh();
    await sleep(LAUNCH_RETRY_MS);
    answers = await askEach(STATUS, leftMs());
  }
  clearTimeout(timer);
  pick(allWorkers(await repliesOf(answers, true)), command.workers);
  // The limit is passed on as it was written, unless much of it has gone.
  const hasWaited =
    command.timeout !== undefined &&
    parseTimeout(command.timeout) - leftMs() > LAUNCH_RETRY_MS * 10;
  return askAll(hasWaited ? { ...command, timeout: `${leftMs()}ms` } : command);
}

function sayWhatWasGuessed(workers: WorkerStatus[]): void {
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

/** The verdicts of the reworkers in this folder that go by what their workers have loaded. */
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
  // A wait has not succeeded if one of several reworkers has ended or fallen silent meanwhile.
  if (replies.length > 0 && !(isWait && answers.includes('silent'))) return replies;
  throw new ReworkerError(
    answers.includes('silent')
      ? 'the reworker in this folder does not answer. If it is suspended, bring it back with fg.'
      : `no reworker is running in ${process.cwd()}. ${await whereElse()}`,
    1,
  );
}

/** Names the folders below and above this one in which a reworker runs. */
async function whereElse(): Promise<string> {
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
