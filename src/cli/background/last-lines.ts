import type { WorkerStatus } from '../../supervisor/worker-status.ts';
import { LogReader } from '../logs/reader.ts';
import { journalsOf } from '../logs/store.ts';
import { lastLines, plainView } from '../logs/view.ts';

const MAX_LINES = 40;

/**
 * Prints the end of the output of the worker that has failed. Of several it takes the first, since
 * they mostly share one traceback.
 */
export function showLastLines(id: string | undefined, workers: WorkerStatus[]): void {
  const failed =
    workers.find(({ crashed }) => crashed) ??
    // Its check has failed, or it has ended with status 0.
    workers.find(({ state, ready }) => ['idle', 'backoff'].includes(state) && !ready) ??
    // Its build has failed.
    workers.find(({ state }) => state === 'preparing');
  if (!id || !failed) return;
  const names = failed.name === undefined ? [] : [failed.name];
  const reader = new LogReader(journalsOf(id), { workers: names, run: true });
  const output = reader.readRest().filter((block) => 'text' in block);
  const view = plainView(process.stderr, workers.length > 1 ? names : undefined);
  process.stderr.write(lastLines(output, MAX_LINES).map(view).join(''));
}
