import { describeExit } from '../../output/messages.ts';
import type { WorkerStatus } from '../../supervisor/worker-status.ts';
import { count, printable } from '../../util/text.ts';

/** With `showsReworkerPid`, each row says which reworker runs that worker. */
export function statusTable(
  workers: (WorkerStatus & { reworkerPid?: number })[],
  showsReworkerPid = false,
): string {
  const width = Math.max(...workers.map(({ name = 'worker' }) => name.length));
  const lines = workers.map((worker) => {
    const { name = 'worker', pid, ready, paused, stale, starts, draining, spare, preboot } = worker;
    const notes = [
      describeState(worker),
      pid && !ready && 'not ready',
      stale && 'OLD CODE',
      paused && 'paused',
      draining.length > 0 && `draining pid ${draining.join(', ')}`,
      spare && `spare pid ${spare.pid} is ${spare.warm ? 'warm' : 'warming up'}`,
      preboot && `spare pid ${preboot.pid} is ${preboot.warm ? 'prebooted' : 'booting'}`,
      count(starts, 'start'),
      showsReworkerPid && `under reworker pid ${worker.reworkerPid}`,
      worker.lastError && printable(worker.lastError),
    ];
    return `${name.padEnd(width)}  ${notes.filter(Boolean).join(' · ')}\n`;
  });
  return lines.join('');
}

function describeState({ state, pid, ready, starts, crashed, lastExit }: WorkerStatus): string {
  if (pid) return `${state} as pid ${pid}`;
  if (crashed && lastExit) {
    const next = state === 'backoff' ? ' · restarting soon' : '';
    return `crashed with ${describeExit(lastExit)}${next}`;
  }
  if (state === 'preparing' && starts === 0) return 'starting';
  if (state !== 'idle') return state;
  // Only a step is ready without a run.
  if (ready) return 'done';
  return lastExit ? `idle · ended with ${describeExit(lastExit)}` : 'idle';
}
