import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { CLEAR_SCREEN, createLog } from '../../src/output/log.ts';

beforeEach(() => void vi.useFakeTimers().stubEnv('NO_COLOR', '1'));
afterEach(() => void vi.useRealTimers().unstubAllEnvs());

const SAVE = { type: 'restarting', cause: 'change', changes: [{ path: 'x.py', kind: 'changed' }] };
const STARTED = { type: 'started', pid: 7, sinceSaveMs: 40 };

/** A number among the steps lets that many milliseconds pass. */
function linesFor(steps, options = {}) {
  const lines = [];
  const write = (text) => lines.push(text.replace(/^.*reworker {2}|\n/g, ''));
  const log = createLog(
    { write, isTTY: true },
    () => options,
    () => ['a', 'b', 'c'],
  );
  for (const step of [...steps, 10]) {
    if (typeof step === 'number') vi.advanceTimersByTime(step);
    else log({ time: Date.now(), worker: step[0], ...step[1] });
  }
  return lines;
}

test('a late worker does not repeat the change or clear the screen, but a second save does', () => {
  const check = { type: 'check-started', command: 'lint' };
  const steps = [['a', SAVE], ['a', check], ['b', SAVE], 50, ['c', SAVE], 50, ['a', SAVE]];
  expect(linesFor(steps, { clear: true })).toEqual([
    CLEAR_SCREEN,
    'a, b: x.py changed · restarting',
    'a: checking: lint',
    'c: restarting too',
    CLEAR_SCREEN,
    'a: x.py changed · restarting',
  ]);
  expect(
    linesFor(
      [
        ['a', SAVE],
        ['b', SAVE],
      ],
      { verbose: true },
    ),
  ).toHaveLength(2);
});

test.each([
  [
    [['a', { type: 'ready', pid: 7, by: 'port', sinceStartMs: 5 }]],
    ['a: started pid 7 · ready in 5ms'],
  ],
  [
    [['a', { type: 'exited', pid: 7, code: 1, status: 1, next: 'exit' }]],
    ['a: pid 7 ended (status 1)'],
  ],
  [[['a', { type: 'stopped', pid: 6, code: 0, status: 0 }], 9000], []],
  [[10_000], ['a: started pid 7']],
])('a start waits for the end of its boot, but not for ever: %j', (steps, lines) => {
  expect(linesFor([['a', STARTED], ...steps])).toEqual(lines);
});
