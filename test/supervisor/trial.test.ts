import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Trial } from '../../src/supervisor/trial.ts';

beforeEach(() => vi.useFakeTimers({ now: 0 }));
afterEach(() => vi.useRealTimers());

// The pause lasts from 740 to 1490 ms. The worker writes its bytecode at 1600, and the file changes at 1800.
test.each([
  ['the worker wrote nothing then', 4096, 'failed'],
  ['the worker wrote then', 8192, 'passed'],
])('a count that is unknown for a moment, as when a child ends, does not decide: %s', (_name, lastCount, outcome) => {
  const bytesWritten = () => (Date.now() < 1550 ? 0 : Date.now() < 1600 ? undefined : 4096);
  const trial = new Trial({ startedAt: 0, suspend: () => () => {}, bytesWritten }, { least: 1000, most: 1000 });
  vi.advanceTimersByTime(1810);
  trial.end();
  expect(trial.outcome(1800, lastCount)).toBe(outcome);
});
