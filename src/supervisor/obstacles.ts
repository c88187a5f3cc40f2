// An obstacle is a reason why a job that is sent now might not run the newest code. `status --wait`
// waits until there is none.
import { isAboutPortOrLock } from '../output/last-error.ts';
import { describeExit, quoteCommand } from '../output/messages.ts';
import { currentRun } from './machine.ts';
import type { Worker } from './worker.ts';

export interface Obstacle {
  reason: string;
  /** Whether only the user can remove the obstacle, so that waiting is pointless. */
  isFinal?: boolean;
  /**
   * Whether the obstacle is only a guess. A guess delays `status --wait`, but never makes it fail.
   */
  isGuess?: boolean;
  /** The obstacle ends by itself after this long, and no event announces that. */
  endsInMs?: number;
}

/**
 * Returns what keeps this worker from being fresh, if anything. Waiting for another worker is never
 * a final obstacle, because that worker's own obstacle says whether it will become ready.
 */
export function obstacleOf(worker: Worker): Obstacle | undefined {
  const { state, spec, changes, runs } = worker;
  const { phase } = state;
  const { kind } = phase;
  const temporary = (reason: string): Obstacle => ({ reason: `${nameOf(worker)} ${reason}` });
  const final = (reason: string): Obstacle => ({ ...temporary(reason), isFinal: true });

  if (kind === 'stopped')
    return final(`is stopped. Bring it back with ${quoteCommand('restart', spec.name)}`);
  if (changes.isCollecting) return temporary('is waiting for its files to be quiet');
  if (changes.installs.isInstalling && !spec.keep)
    return temporary('is waiting for an install to end');
  const veto = worker.vetoes.current;
  if (veto) return veto.event ? final(veto.reason) : temporary(veto.reason);
  if (kind === 'waiting') return temporary('is waiting for what it needs');
  if (kind === 'checking') return temporary('is waiting for its check');
  if (kind === 'stopping') {
    // If the new run has failed, it is tried again once the old one is gone. That can help only if
    // the two competed for a port or a lock, or if a newer change is waiting.
    const hasFailed = phase.alone && state.draining.some((run) => run !== state.lastRun);
    const willFailAgain =
      hasFailed && !isAboutPortOrLock(runs.lastError) && !changes.ledger.isWaiting;
    return willFailAgain
      ? final(describeEnd(worker))
      : temporary('is waiting for its old run to finish');
  }
  if (kind === 'preparing') return temporary('has not started yet');
  if (worker.isStale || (kind !== 'running' && !state.hasSucceeded)) {
    if (changes.ledger.isWaiting && !state.isPaused) return temporary('has not started yet');
    if (changes.ledger.isWaiting)
      return final(`is paused on old code. Go on with ${quoteCommand('resume', spec.name)}`);
    if (state.hasFailedCheck) return final('has failed its check. Fix that and save');
    return kind === 'backoff' && worker.retryForMs > 0
      ? temporary('is being tried again')
      : final(describeEnd(worker));
  }
  if (spec.once) return state.hasSucceeded ? undefined : temporary('is still running');
  const boot = runs.find(currentRun(state))?.boot;
  if (!worker.isReady)
    return temporary(['is not ready', boot?.whyNotReady].filter(Boolean).join(': '));
  return (
    oldRunOf(worker) ??
    (boot?.sign ? undefined : { ...temporary('is still booting'), isGuess: !boot?.willReport })
  );
}

export function oldRunOf(worker: Worker): Obstacle | undefined {
  const endsInMs = Math.max(
    0,
    ...worker.state.draining.map((run) => worker.runs.takesJobsForMs(run)),
  );
  return endsInMs > 0
    ? { reason: `${nameOf(worker)} has an old run that may still take a job`, endsInMs }
    : undefined;
}

function describeEnd({ runs: { startError, lastExit, lastError, isOutputRead } }: Worker): string {
  if (startError) return `is down: ${startError.replace(/\.$/, '')}`;
  if (!lastExit) return 'is down. Fix that and save';
  const down = `is down: it ended with ${describeExit(lastExit)}`;
  if (lastError) return `${down}, after "${lastError}". Fix that and save`;
  if (isOutputRead || lastExit.status === 0) return `${down}. Fix that and save`;
  return `${down}. Its error is in reworker's own output, which reworker reads only under -I, --ready or --detach. Fix that and save`;
}

function nameOf({ spec }: Worker): string {
  return spec.name ?? 'the worker';
}
