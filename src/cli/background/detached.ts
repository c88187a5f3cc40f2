// The reworker that runs in the background. Until its workers have booted, its stderr leads to the
// command that the user has typed (detach.ts).
import { checkRunnable, makePlan } from '../../config/plan.ts';
import type { Options } from '../../config/schema.ts';
import { errorMessage } from '../../errors.ts';
import type { EventBody, ReworkerEvent } from '../../events.ts';
import { createLog } from '../../output/log.ts';
import { identitiesOf } from '../control/identity.ts';
import type { Reply } from '../control/protocol.ts';
import { launch, type Reword } from '../run.ts';
import { say } from '../say.ts';
import { claimFolder } from './claim.ts';
import { describeFailedStart, type Failure, showLastLines } from './failure.ts';
import { joinRunning } from './running.ts';

const SAY_WAITING_AFTER_MS = 3000;
const COMMANDS = 'see "reworker status", "reworker logs" and "reworker quit"';
/** The lines of these events expect a save to follow, or Ctrl-C to have come before. */
const MISLEADING_AT_A_FAILED_START = ['exited', 'check-failed', 'build-failed', 'quitting'];

/** Resolves to the exit status. If that is not 0, nothing that it has started is left. */
export async function runDetached(options: Options, reword?: Reword): Promise<number> {
  // If the user's command ends early, as on Ctrl-C, nobody would know that the workers run.
  let onAbandoned = (): void => process.exit(1);
  process.on('disconnect', () => onAbandoned());
  if (!process.connected) onAbandoned();
  process.channel?.unref();

  const plan = makePlan(options);
  checkRunnable(plan);
  const isJson = plan.log.logFormat === 'json';
  const log = createLog(process.stderr, () => plan.log);
  const tell = (event: EventBody): void => log({ time: Date.now(), ...event });
  const fail = (failure: Failure, message: string): number => {
    showLastLines(failure, isJson);
    tell({ type: 'failure', message });
    return 1;
  };
  const timer = setTimeout(
    () => say('waiting for another reworker in this folder, or for its workers.'),
    SAY_WAITING_AFTER_MS,
  ).unref();
  const claim = await claimFolder();
  try {
    const running = await joinRunning(identitiesOf(plan, options.command !== undefined), claim);
    clearTimeout(timer);
    if (running.length > 0) {
      const already = `already running as pid ${running.map(({ pid }) => pid).join(', ')}, so nothing was started`;
      const { id, workers = [], error } = running.find((reply) => reply.error) ?? {};
      if (error) return fail({ id, workers, error }, `${already}. But ${error}`);
      tell({
        type: 'notice',
        code: 'already-running',
        message: `${already} · ${adviceOn(running)}`,
      });
      return 0;
    }

    let hasReturned = false;
    const isShown = ({ type }: ReworkerEvent): boolean =>
      !hasReturned && (isJson || !MISLEADING_AT_A_FAILED_START.includes(type));
    const background = { ...claim, isShown };
    const { supervisor, emit, ended } = await launch(options, { reword, background });
    onAbandoned = () => void supervisor.stop();
    try {
      await supervisor.whenFresh();
    } catch (error) {
      const failure = { id: claim.id, workers: supervisor.status(), error: errorMessage(error) };
      await Promise.all([supervisor.stop(), ended]);
      const rest = 'Nothing is left running; "reworker logs" has more.';
      return fail(failure, `${describeFailedStart(failure)}. ${rest}`);
    }
    const message = `running in the background as pid ${process.pid} · ${COMMANDS}`;
    emit({ type: 'notice', code: 'detached', message });
    hasReturned = true;
    process.stderr.end();
    process.removeAllListeners('disconnect');
    process.send?.('booted', (error: Error | null) => error && onAbandoned());
    return await ended;
  } finally {
    claim.release();
  }
}

function adviceOn(running: Reply[]): string {
  const workers = running.flatMap((reply) => reply.workers);
  const stopped = workers.filter(({ state }) => state === 'stopped');
  return stopped.length > 0
    ? `stopped until "reworker restart": ${stopped.map(({ name = 'the worker' }) => name).join(', ')}`
    : 'for other flags, run "reworker quit" first';
}
