import { describeExit } from '../../output/messages.ts';
import type { WorkerStatus } from '../../supervisor/worker-status.ts';
import { count } from '../../util/text.ts';

/** With `showsReworkerPid`, each row says which reworker runs that worker. */
export function statusTable(
  workers: (WorkerStatus & { reworkerPid?: number })[],
  showsReworkerPid = false,
): string {
  const width = Math.max(...workers.map(({ name = 'worker' }) => name.length));
  const lines = workers.map((worker) => {
    const {
      name = 'worker',
      state,
      pid,
      ready,
      paused,
      stale,
      starts,
      draining,
      lastExit,
      spare,
      preboot,
    } = worker;
    const isDoneStep = state === 'idle' && ready;
    const notes = [
      pid ? `${state} as pid ${pid}` : isDoneStep ? 'done' : state,
      pid && !ready && 'not ready',
      !pid && state === 'idle' && !isDoneStep && lastExit && `ended with ${describeExit(lastExit)}`,
      stale && 'OLD CODE',
      paused && 'paused',
      draining.length > 0 && `draining pid ${draining.join(', ')}`,
      spare && `spare pid ${spare.pid} is ${spare.warm ? 'warm' : 'warming up'}`,
      preboot && `spare pid ${preboot.pid} is ${preboot.warm ? 'prebooted' : 'booting'}`,
      count(starts, 'start'),
      showsReworkerPid && `under reworker pid ${worker.reworkerPid}`,
    ];
    return `${name.padEnd(width)}  ${notes.filter(Boolean).join(' · ')}\n`;
  });
  return lines.join('');
}
