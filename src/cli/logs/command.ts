import { setTimeout as sleep } from 'node:timers/promises';
import { pick } from '../../config/plan.ts';
import { errorCode, ReworkerError, reasonOf } from '../../errors.ts';
import { describeNoneRunning, findReworkers, repliesIn } from '../control/find.ts';
import { idPrefixOf, projectFolders } from '../control/places.ts';
import type { Reply } from '../control/protocol.ts';
import { say } from '../say.ts';
import { type Block, LogReader, type Selection } from './reader.ts';
import { isBeingWritten, journalsOf, pruneJournals } from './store.ts';
import { jsonView, lastLines, plainView } from './view.ts';

const FOLLOW_EVERY_MS = 100;
const NOT_RECORDED =
  'a single worker in the foreground writes straight to its own terminal or pipe, so that output is not recorded. To record it, start with --detach or -I.';

export interface LogsRequest extends Selection {
  follow: boolean;
  json: boolean;
  lines: number | undefined;
}

/** Carries out `reworker logs`. It reads the files itself, so no reworker needs to be running. */
export async function printLogs(request: LogsRequest): Promise<void> {
  const { workers, follow, json, lines } = request;
  await pruneJournals();
  const { journals, replies } = await findJournals();
  const reader = new LogReader(journals, request);
  const running = replies.flatMap((reply) => reply.workers.flatMap(({ name }) => name ?? []));
  const names = (): string[] => [...new Set([...running, ...reader.names])];
  const read = (isLast: boolean): Block[] =>
    (isLast ? reader.readRest() : reader.read()).filter(
      (block) => json || !('record' in block) || block.record.level !== 'debug',
    );
  const print = async (blocks: Block[]): Promise<void> => {
    const shown = workers.length > 0 ? workers : names();
    const view = json ? jsonView : plainView(process.stdout, shown.length > 1 ? shown : undefined);
    for (const block of blocks) await write(view(block));
  };

  const first = read(!follow);
  pick(
    names().map((name) => ({ name })),
    workers,
  );
  await print(lines === undefined ? first : lastLines(first, lines));
  if (reader.lacksOutput) say(NOT_RECORDED);
  for (const { unrecordedWarning } of replies) if (unrecordedWarning) say(`${unrecordedWarning}.`);
  for (let isOver = !follow; !isOver; ) {
    await sleep(FOLLOW_EVERY_MS);
    isOver = !(await Promise.all(journals.map(isBeingWritten))).includes(true);
    await print(read(isOver));
  }
}

/** A reworker that is running comes before one that has ended, even if its folder is further up. */
async function findJournals(): Promise<{ journals: string[]; replies: Reply[] }> {
  const folders = projectFolders();
  const replies = repliesIn(await findReworkers(folders));
  const cwd = replies[0]?.cwd;
  const journals = (cwd ? [cwd] : folders)
    .map((folder) => journalsOf(idPrefixOf(folder)))
    .find((found) => found.length > 0);
  if (journals) return { journals, replies };
  const reason = cwd
    ? `${replies[0]?.unrecordedWarning ?? 'the reworker that is running has recorded none'}.`
    : await describeNoneRunning();
  throw new ReworkerError(`there are no logs: ${reason}`, 1);
}

/** Waits for a slow reader. If the reader has gone, as in `reworker logs | head`, it exits. */
function write(text: string): Promise<void> {
  return new Promise((resolve, reject) =>
    process.stdout.write(text, (error) => {
      if (errorCode(error) === 'EPIPE') process.exit();
      if (error) reject(new ReworkerError(`cannot print the logs: ${reasonOf(error)}.`, 1));
      else resolve();
    }),
  );
}
