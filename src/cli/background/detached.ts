// The reworker that runs in the background. Until its workers have booted, its stderr leads to the
// command that the user has typed (detach.ts).
import { checkRunnable, makePlan } from '../../config/plan.ts';
import type { Options } from '../../config/schema.ts';
import { errorMessage, ReworkerError } from '../../errors.ts';
import type { ReworkerEvent } from '../../events.ts';
import { createLog } from '../../output/log.ts';
import { identitiesOf } from '../control/identity.ts';
import { type Launched, launch, type Reword } from '../run.ts';
import { say } from '../say.ts';
import { claimFolder } from './claim.ts';
import { showLastLines } from './last-lines.ts';
import { isQuitting, joinRunning } from './running.ts';

const SAY_WAITING_AFTER_MS = 3000;
const ENDED_EARLY = 'reworker has ended before its workers had booted';
const COMMANDS = 'see "reworker status", "reworker logs" and "reworker quit"';

/** Resolves to the exit status. If that is not 0, nothing that it has started is left. */
export async function runDetached(options: Options, reword?: Reword): Promise<number> {
  // If the user's command ends early, as on Ctrl-C, nobody would know that the workers run.
  let onAbandoned = (): void => process.exit(1);
  process.on('disconnect', () => onAbandoned());
  if (!process.connected) onAbandoned();
  process.channel?.unref();

  const plan = makePlan(options);
  checkRunnable(plan);
  const log = createLog(process.stderr, () => plan.log);
  const wanted = identitiesOf(plan, options.command !== undefined);
  const timer = setTimeout(
    () => say('waiting for another reworker in this folder, or for its workers.'),
    SAY_WAITING_AFTER_MS,
  ).unref();
  const claim = await claimFolder();
  try {
    const pids = await joinRunning(wanted, claim).finally(() => clearTimeout(timer));
    if (pids.length > 0) {
      const message = `already running as pid ${pids.join(', ')}, so nothing was started · for other flags, run "reworker quit" first`;
      log({ type: 'notice', code: 'already-running', time: Date.now(), message });
      return 0;
    }
    let hasReturned = false;
    // The lines about an end would say that a save brings the worker back, which it will not.
    const isShown = ({ type }: ReworkerEvent): boolean =>
      !hasReturned && (plan.log.logFormat === 'json' || !['exited', 'quitting'].includes(type));
    const launched = await launch(options, { reword, background: { ...claim, isShown } });
    onAbandoned = () => void launched.supervisor.stop();
    await whenBooted(launched);
    const message = `running in the background as pid ${process.pid} · ${COMMANDS}`;
    launched.emit({ type: 'notice', code: 'detached', message });
    hasReturned = true;
    process.stderr.end();
    process.send?.('booted', (error: Error | null) => error && onAbandoned());
    process.removeAllListeners('disconnect');
    return await launched.ended;
  } finally {
    claim.release();
  }
}

/** If a worker does not boot, this stops them all and throws. */
async function whenBooted({ id, supervisor, ended }: Launched): Promise<void> {
  try {
    await supervisor.whenFresh();
  } catch (error) {
    const workers = supervisor.status();
    const hasEnded = isQuitting(workers);
    void supervisor.stop();
    await ended;
    showLastLines(id, workers);
    const reason = hasEnded
      ? ENDED_EARLY
      : errorMessage(error).replace(/\. Fix that and save\.$|\.$/, '');
    throw new ReworkerError(`${reason}. Nothing is left running; "reworker logs" has more.`, 1);
  }
}
