// Says why the workers of a `--detach` have not booted.
import { describeExit } from '../../output/messages.ts';
import type { WorkerStatus } from '../../supervisor/worker-status.ts';
import { LogReader } from '../logs/reader.ts';
import { journalsOf } from '../logs/store.ts';
import { jsonView, lastLines, plainView } from '../logs/view.ts';

const MAX_LINES = 40;

/** The workers of a reworker, at the moment at which the wait for them has failed. */
export interface Failure {
  id: string | undefined;
  workers: WorkerStatus[];
  error: string;
}

export function isQuitting(workers: WorkerStatus[]): boolean {
  return workers.some(({ state }) => state === 'quitting' || state === 'done');
}

/** Prints the end of the output of the worker that has failed. */
export function showLastLines({ id, workers }: Failure, isJson: boolean): void {
  const failed = failedAmong(workers);
  if (!id || !failed) return;
  const names = failed.name === undefined ? [] : [failed.name];
  const reader = new LogReader(journalsOf(id), { workers: names, run: true });
  const output = reader.readRest().filter((block) => 'text' in block);
  const view = isJson
    ? jsonView
    : plainView(process.stderr, workers.length > 1 ? names : undefined);
  process.stderr.write(lastLines(output, MAX_LINES).map(view).join(''));
}

/** Rewords the error of `status --wait` for workers that are gone, which no save brings back. */
export function describeFailedStart({ workers, error }: Failure): string {
  const { name = 'the worker', crashed, lastExit } = failedAmong(workers) ?? {};
  if (isQuitting(workers)) {
    return crashed && lastExit
      ? `${name} has ended with ${describeExit(lastExit)}`
      : 'reworker has ended before its workers had booted';
  }
  const advice =
    lastExit?.status === 0 && workers.length > 1
      ? '. If it is meant to end, give it "once": true, or leave it out with --only'
      : '';
  return error.replace(/\. Fix that and save\.$|\.$/, '') + advice;
}

/** Of several it takes the first, since they mostly share one traceback. */
function failedAmong(workers: WorkerStatus[]): WorkerStatus | undefined {
  return (
    workers.find(({ crashed }) => crashed) ??
    // Its check has failed, or it has ended with status 0.
    workers.find(({ state, ready }) => ['idle', 'backoff'].includes(state) && !ready) ??
    // Its build has failed.
    workers.find(({ state }) => state === 'preparing')
  );
}
