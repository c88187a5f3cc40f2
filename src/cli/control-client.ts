import { pick } from '../config/plan.ts';
import { ReworkerError } from '../errors.ts';
import { EVENTS_VERSION } from '../events.ts';
import type { PathVerdict } from '../supervisor/explain.ts';
import type { WorkerStatus } from '../supervisor/worker-status.ts';
import { displayPath, isInside } from '../util/paths.ts';
import { ask, type ControlCommand, findSockets, type Reply } from './control-protocol.ts';
import { statusTable } from './status-table.ts';

export async function control(command: ControlCommand, json: boolean): Promise<void> {
  // A misspelt name must fail before anything is done, and a reworker that is suspended before a wait without a limit.
  if (command.workers.length > 0 || command.action === 'stop' || command.action === 'wait') {
    pick(allWorkers(await askAll({ action: 'status', workers: [] })), command.workers);
  }
  const replies = await askAll(command);
  const workers = pick(allWorkers(replies), command.workers);
  if (json) process.stdout.write(`${JSON.stringify({ v: EVENTS_VERSION, workers })}\n`);
  else process.stdout.write(statusTable(workers, replies.length > 1));
}

/** The verdicts of the reworkers in this folder that go by what their workers have loaded. */
export async function askToExplain(paths: string[]): Promise<PathVerdict[]> {
  const answers = await askEach({ action: 'status', workers: [], paths });
  return answers.flatMap((reply) =>
    typeof reply === 'object' && reply.workers.some(({ imports }) => imports) ? (reply.verdicts ?? []) : [],
  );
}

function askEach(command: ControlCommand): Promise<(Reply | 'silent' | undefined)[]> {
  return Promise.all(findSockets().map((path) => ask(path, command)));
}

async function askAll(command: ControlCommand): Promise<Reply[]> {
  const answers = await askEach(command);
  const replies = answers.filter((answer) => typeof answer === 'object');
  const refusal = replies.find(({ error }) => error)?.error;
  if (refusal) throw new ReworkerError(refusal, 1);
  // A wait has not succeeded if one of several reworkers has ended or fallen silent meanwhile.
  if (replies.length > 0 && !(command.action === 'wait' && answers.includes('silent'))) return replies;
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
  const answers = await Promise.all(findSockets('').map((path) => ask(path, { action: 'status', workers: [] })));
  const folders = answers
    .flatMap((reply) => (typeof reply === 'object' && reply.cwd) || [])
    .filter((folder) => isInside(here, folder) || isInside(folder, here))
    .map((folder) => displayPath(here, folder));
  return folders.length > 0
    ? `Run this in ${[...new Set(folders)].sort().join(' or ')}, where one is running.`
    : 'Run this in the folder where it was started, as the same user.';
}

function allWorkers(replies: Reply[]): (WorkerStatus & { reworkerPid: number })[] {
  return replies.flatMap(({ pid, workers }) => workers.map((worker) => ({ ...worker, reworkerPid: pid })));
}
