// Why a job that is sent now might not meet the newest code. `status --wait` waits until there is no such reason.
import { isAboutPortOrLock } from '../output/last-error.ts';
import { describeExit, quoteCommand } from '../output/messages.ts';
import { currentRun } from './machine.ts';
import type { Worker } from './worker.ts';

export interface Obstacle {
  reason: string;
  /** Only a person can remove it. */
  isFinal?: boolean;
  /** It may not be real, so it delays the wait and never fails it. */
  isGuess?: boolean;
  /** It goes by itself after this long, with no event. */
  endsInMs?: number;
}

/** A worker that waits for another is never final here. The other's own obstacle says whether it will come. */
export function obstacleOf(worker: Worker): Obstacle | undefined {
  const { state, spec, changes, runs } = worker;
  const { phase } = state;
  const { kind } = phase;
  const passing = (reason: string): Obstacle => ({ reason: `${nameOf(worker)} ${reason}` });
  const final = (reason: string): Obstacle => ({ ...passing(reason), isFinal: true });

  if (kind === 'stopped')
    return final(`is stopped. Bring it back with ${quoteCommand('restart', spec.name)}`);
  if (changes.isCollecting) return passing('is waiting for its files to be quiet');
  if (changes.installs.isInstalling && !spec.keep)
    return passing('is waiting for an install to end');
  if (kind === 'waiting') return passing('is waiting for what it needs');
  if (kind === 'checking') return passing('is waiting for its check');
  if (kind === 'stopping') {
    // The new run has failed, and is tried again after the old one. That helps only if the two were in each other's way.
    const hasFailed = phase.alone && state.draining.some((run) => run !== state.lastRun);
    const isLost = hasFailed && !isAboutPortOrLock(runs.lastError) && !changes.ledger.isWaiting;
    return isLost ? final(describeEnd(worker)) : passing('is waiting for its old run to finish');
  }
  if (kind === 'preparing') return passing('has not started yet');
  if (worker.isStale || (kind !== 'running' && !state.hasSucceeded)) {
    if (changes.ledger.isWaiting && !state.isPaused) return passing('has not started yet');
    if (changes.ledger.isWaiting)
      return final(`is paused on old code. Go on with ${quoteCommand('resume', spec.name)}`);
    if (state.hasFailedCheck) return final('has failed its check. Fix that and save');
    return kind === 'backoff' && worker.retryForMs > 0
      ? passing('is being tried again')
      : final(describeEnd(worker));
  }
  if (spec.once) return state.hasSucceeded ? undefined : passing('is still running');
  const boot = runs.find(currentRun(state))?.boot;
  if (!worker.isReady)
    return passing(['is not ready', boot?.whyNotReady].filter(Boolean).join(': '));
  return (
    oldRunOf(worker) ??
    (boot?.sign ? undefined : { ...passing('is still booting'), isGuess: !boot?.willReport })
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

function describeEnd({ runs: { lastExit, lastError, isOutputRead } }: Worker): string {
  if (!lastExit) return 'is down. Fix that and save';
  const down = `is down: it ended with ${describeExit(lastExit)}`;
  if (lastError) return `${down}, after "${lastError}". Fix that and save`;
  if (isOutputRead || lastExit.status === 0) return `${down}. Fix that and save`;
  return `${down}. Its error is in reworker's own output, which reworker reads only under -I or --ready. Fix that and save`;
}

function nameOf({ spec }: Worker): string {
  return spec.name ?? 'the worker';
}
