// This file has the loop behind `status --wait`. obstacles.ts says what it waits for.
import { ReworkerError } from '../errors.ts';
import { formatDuration } from '../util/text.ts';
import type { Obstacle } from './obstacles.ts';

export interface WaitOptions {
  /** Resolves when every save made so far has reached the workers' feeds. */
  caughtUp: Promise<void>;
  obstacles(): Obstacle[];
  /** Resolves when the obstacles may have changed. */
  nextProgress(): Promise<void>;
  timeoutMs: number;
  signal: AbortSignal | undefined;
}

/**
 * Resolves when no obstacle is left. Rejects with a `ReworkerError` as soon as an obstacle is
 * final, or at the time limit. If all the obstacles left at the time limit are guesses, it resolves
 * instead.
 */
export async function waitUntilFresh({
  caughtUp,
  obstacles,
  nextProgress,
  ...limits
}: WaitOptions): Promise<void> {
  const { timeoutMs, signal } = limits;
  signal?.throwIfAborted();
  let giveUp = (): void => {};
  const givenUp = new Promise<'given up'>((resolve) => {
    giveUp = () => resolve('given up');
  });
  signal?.addEventListener('abort', giveUp);
  const timer = Number.isFinite(timeoutMs) ? setTimeout(giveUp, timeoutMs) : undefined;
  const giveUpError = (reason: string): Error =>
    signal?.aborted
      ? signal.reason
      : new ReworkerError(`after ${formatDuration(timeoutMs)}, ${reason}.`, 1);
  try {
    if (await Promise.race([caughtUp, givenUp]))
      throw giveUpError('the files are still being read');
    for (let hasGivenUp = false; ; ) {
      const found = obstacles();
      const final = found.find(({ isFinal }) => isFinal);
      if (final) throw new ReworkerError(`${final.reason}.`, 1);
      const certain = found.find(({ isGuess }) => !isGuess);
      if (hasGivenUp && (certain || signal?.aborted)) throw giveUpError(certain?.reason ?? '');
      if (hasGivenUp || found.length === 0) return;
      const endsInMs = Math.min(...found.map((each) => each.endsInMs ?? Infinity));
      hasGivenUp =
        (await Promise.race([givenUp, orAfter(endsInMs, nextProgress())])) === 'given up';
    }
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', giveUp);
  }
}

function orAfter(ms: number, promise: Promise<void>): Promise<void> {
  if (ms === Infinity) return promise;
  return Promise.race([promise, new Promise<void>((resolve) => setTimeout(resolve, ms).unref())]);
}
