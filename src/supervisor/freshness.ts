// What `status --wait` waits for: every save so far is running and ready, and the old run has had its stop signal.
import { ReworkerError } from '../errors.ts';
import { describeExit, quoteCommand } from '../output/messages.ts';
import { formatDuration } from '../util/text.ts';
import type { Worker } from './worker.ts';

/** Why the saves are not running yet. If it is final, only a person can change that. */
export interface Obstacle {
  reason: string;
  isFinal?: boolean;
}

export interface WaitOptions {
  /** Resolves when every save made so far has reached the workers' feeds. */
  caughtUp: Promise<void>;
  obstacles(): Obstacle[];
  /** Resolves when the obstacles may have changed. */
  nextProgress(): Promise<void>;
  timeoutMs: number;
  signal: AbortSignal | undefined;
}

/** Rejects with a `ReworkerError` at a final obstacle, or at the time limit. */
export async function waitUntilFresh({ caughtUp, obstacles, nextProgress, ...limits }: WaitOptions): Promise<void> {
  const { timeoutMs, signal } = limits;
  let first: Obstacle | undefined = { reason: 'the files are still being read' };
  let giveUp = (): void => {};
  const givenUp = new Promise<never>((_, reject) => {
    const late = (): Error => new ReworkerError(`after ${formatDuration(timeoutMs)}, ${first?.reason}.`, 1);
    giveUp = () => reject(signal?.aborted ? signal.reason : late());
  });
  signal?.throwIfAborted();
  signal?.addEventListener('abort', giveUp);
  const timer = Number.isFinite(timeoutMs) ? setTimeout(giveUp, timeoutMs) : undefined;
  try {
    await Promise.race([caughtUp, givenUp]);
    for (;;) {
      const found = obstacles();
      first = found.find(({ isFinal }) => isFinal) ?? found[0];
      if (!first) return;
      if (first.isFinal) throw new ReworkerError(`${first.reason}.`, 1);
      await Promise.race([nextProgress(), givenUp]);
    }
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', giveUp);
  }
}

/** A worker that waits for another is never final here. The other's own obstacle says whether it will come. */
export function obstacleOf(worker: Worker): Obstacle | undefined {
  const { state, spec, changes, runs } = worker;
  const { kind } = state.phase;
  const name = spec.name ?? 'the worker';
  const final = (reason: string): Obstacle => ({ reason: `${name} ${reason}`, isFinal: true });
  const passing = (reason: string): Obstacle => ({ reason: `${name} ${reason}` });

  if (kind === 'stopped') return final(`is stopped. Bring it back with ${quoteCommand('restart', spec.name)}`);
  if (changes.isCollecting) return passing('is waiting for its files to be quiet');
  if (state.isPaused && (changes.hasEdits() || state.owed)) {
    return final(`is paused on old code. Go on with ${quoteCommand('resume', spec.name)}`);
  }
  if (kind === 'waiting') return passing('is waiting for what it needs');
  if (kind === 'checking') return passing('is waiting for its check');
  if (kind === 'stopping') return passing('is waiting for its old run to finish');
  if (kind === 'preparing' || (!state.isPaused && changes.isBusy)) return passing('has not started yet');
  if (state.isStale) return final('has failed its check. Fix that and save');
  if (kind === 'backoff' && worker.retryForMs > 0) return passing('is being tried again');
  if (kind !== 'running' && !state.hasSucceeded) {
    return final(`is down${runs.lastExit ? `: it ended with ${describeExit(runs.lastExit)}` : ''}. Fix that and save`);
  }
  if (!worker.isReady) return passing(spec.once ? 'is still running' : 'is not ready');
  const isAsked = state.draining.every((id) => runs.find(id)?.run.recipients.length);
  return isAsked ? undefined : passing('has an old run that has not had its stop signal');
}
