import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Batcher } from '../../src/changes/batcher.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Plays `[time, path, fields]` in virtual time, and returns `[time, number of files]` for each batch. */
async function play(script, { debounceMs = undefined, gitUntil = 0 } = {}) {
  const start = performance.now();
  const now = () => performance.now() - start;
  const batches = [];
  const batcher = new Batcher({
    debounceMs: () => debounceMs,
    isGitAtWork: () => now() < gitUntil,
    countsRewrite: () => false,
    catchUp: async () => {},
    onQuiet() {
      const { length } = batcher.take();
      if (length > 0) batches.push([now(), length]);
    },
  });
  for (const [index, [time, path, fields]] of script.entries()) {
    setTimeout(
      () => batcher.add({ path, before: index, after: index + 1, isEmpty: false, ...fields }),
      time,
    );
  }
  await vi.advanceTimersByTimeAsync(60_000);
  return batches;
}

const every = (ms, times, path) =>
  Array.from({ length: times }, (_, index) => [index * ms, path(index)]);

test('a single save restarts within tens of ms', async () => {
  expect(await play([[0, 'a']])).toEqual([[10, 1]]);
});

test('a file written in two pieces is one save', async () => {
  expect(
    await play([
      [0, 'a'],
      [8, 'a'],
    ]),
  ).toEqual([[18, 1]]);
});

test('a file that is emptied and written again slowly is one save, or none if it ends as it began', async () => {
  expect(
    await play([
      [0, 'a', { isEmpty: true }],
      [100, 'a'],
    ]),
  ).toEqual([[110, 1]]);
  expect(
    await play([
      [0, 'a', { isEmpty: true }],
      [100, 'a', { after: 0 }],
    ]),
  ).toEqual([]);
});

test.each([
  ['changed and changed back', 'a.py', [{}, { after: 0 }], 1],
  [
    'code that is added and removed',
    'a.py',
    [{ before: undefined }, { after: undefined, isEmpty: true }],
    1,
  ],
  [
    'data that is added and removed',
    'a.json',
    [{ before: undefined }, { after: undefined, isEmpty: true }],
    0,
  ],
])('within one batch, a file that is %s', async (_name, path, steps, batches) => {
  expect(await play(steps.map((fields, index) => [index * 5, path, fields]))).toHaveLength(batches);
});

test('writes of the same bytes to code prolong an open batch, and open none', async () => {
  const rewrites = (extension) =>
    every(8, 50, (index) => `m${index}.${extension}`).map((step) => [
      ...step,
      { before: 1, after: 1 },
    ]);
  expect(await play([[0, 'a.js'], ...rewrites('js')])).toEqual([[392 + 250, 1]]);
  expect(await play([[0, 'a.js'], ...rewrites('json')])).toEqual([[10, 1]]);
  expect(await play(rewrites('js'))).toEqual([]);
});

test('a burst restarts once, at its end', async () => {
  expect(await play(every(10, 100, String))).toEqual([[990 + 250, 100]]);
});

test('a slow burst restarts for its first file, and then once at its end', async () => {
  expect(await play(every(100, 20, String))).toEqual([
    [10, 1],
    [1900 + 250, 19],
  ]);
});

test('endless churn cannot starve a restart', async () => {
  expect((await play(every(10, 600, () => 'a')))[0]).toEqual([1000, 1]);
  expect((await play(every(10, 600, String)))[0][0]).toBe(5000);
});

test("git's lock holds a restart back until it goes, but a stale one for a second at most", async () => {
  expect(await play([[0, 'a']], { gitUntil: 295 })).toEqual([[300, 1]]);
  expect(await play([[0, 'a']], { gitUntil: Infinity })).toEqual([[1000, 1]]);
});

test('--debounce fixes the quiet time', async () => {
  expect(
    await play(
      [
        [0, 'a'],
        [1500, 'b'],
      ],
      { debounceMs: 2000 },
    ),
  ).toEqual([[3500, 2]]);
});

test('a second file just after the stop has begun holds the start back until the burst is over', async () => {
  const batcher = new Batcher({
    debounceMs: () => undefined,
    isGitAtWork: () => false,
    catchUp: async () => {},
    onQuiet: () => batcher.take(),
  });
  const start = performance.now();
  batcher.add({ path: 'a', before: 1, after: 2 });
  setTimeout(() => batcher.add({ path: 'b', before: 1, after: 2 }), 15);
  await vi.advanceTimersByTimeAsync(11);
  const quietAt = batcher.whenQuiet().then(() => performance.now() - start);
  await vi.advanceTimersByTimeAsync(1000);
  expect(await quietAt).toBe(265);
});

test('a loss of the CPU does not end a batch, and sets no timer in the past', async () => {
  const setTimer = vi.spyOn(globalThis, 'setTimeout');
  const onQuiet = vi.fn();
  const late = new Batcher({ debounceMs: () => undefined, isGitAtWork: () => false, onQuiet });
  // As when the process loses the CPU between two looks at the clock.
  let now = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => (now += 50));
  late.add({ path: 'a', before: 1, after: 2 });
  await Promise.resolve();
  const delays = setTimer.mock.calls.map(([, ms]) => ms);
  for (const spy of [clock, setTimer]) spy.mockRestore();
  expect(delays).toEqual([10]);
  expect(onQuiet).not.toHaveBeenCalled();
});

test('a batch at its time limit ends once, after the other workers have had the change', async () => {
  const onQuiet = vi.fn();
  const batcher = new Batcher({
    debounceMs: () => undefined,
    isGitAtWork: () => false,
    // Under a flood of events the watcher never catches up.
    catchUp: () => new Promise(() => {}),
    onQuiet,
  });
  batcher.add({ path: 'a', before: 1, after: 2 });
  await vi.advanceTimersByTimeAsync(5000);
  batcher.add({ path: 'b', before: 1, after: 2 });
  batcher.add({ path: 'c', before: 1, after: 2 });
  expect(onQuiet).not.toHaveBeenCalled();
  await Promise.resolve();
  expect(onQuiet).toHaveBeenCalledOnce();
});
