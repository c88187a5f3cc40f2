import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { ChangeFeed } from '../../src/changes/feed.ts';
import { Vetoes } from '../../src/changes/vetoes.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** A worker on a real feed, in virtual time. `onStart` is what each run does. */
function world({ stopMs = 20, onStart = (_run) => {} } = {}) {
  const origin = Date.now();
  const now = () => Date.now() - origin;
  const starts = [];
  const warnings = [];
  let version = 0;
  let isRestarting = false;
  const start = () => {
    feed.takeForStart();
    feed.onSpawn();
    isRestarting = false;
    const run = { at: now(), version, isAlive: () => starts.at(-1) === run && !isRestarting };
    starts.push(run);
    onStart(run);
  };
  const feed = new ChangeFeed({
    spec: () => ({ cwd: '/project', envFile: [] }),
    emit: ({ message }) => warnings.push(message),
    catchUp: async () => {},
    shownFrom: '/project',
    vetoes: new Vetoes({ vetoers: () => [], runningPid: () => 1 }),
    wasChecking: () => false,
    onJudged: () => {},
    usedFiles: { isOn: false },
    async onDue() {
      feed.takeForRestart('change');
      if (isRestarting) return;
      isRestarting = true;
      await sleep(stopMs);
      await feed.whenMayStart(new AbortController().signal);
      start();
    },
  });
  const save = (name) => {
    feed.add({ path: `/project/${name}`, before: version, after: ++version, at: Date.now() });
    return { at: now(), version };
  };
  start();
  return { starts, warnings, save, close: () => feed.close() };
}

function selfWriter(offsetMs) {
  const loop = world({
    onStart: (run) => setTimeout(() => run.isAlive() && loop.save('state.json'), offsetMs()),
  });
  return loop;
}

const gap = fc.oneof(fc.integer({ min: 100, max: 12_000 }), fc.integer({ min: 100, max: 60_000 }));
const many = (each) => fc.array(each, { minLength: 6, maxLength: 30, size: 'max' });
const rhythms = fc.oneof(
  many(gap),
  fc
    .tuple(gap, fc.constantFrom(0, 2, 10, 30), many(fc.integer({ min: 0, max: 100 })))
    .map(([ms, percent, noise]) =>
      noise.map((share) => Math.round(ms * (1 + (percent * share) / 10_000))),
    ),
);

test('whatever the rhythm of a person, every save runs, and at most a few seconds late', async () => {
  let mistaken = 0;
  await fc.assert(
    fc.asyncProperty(rhythms, fc.constantFrom(5, 300, 2000), async (gaps, stopMs) => {
      const { starts, warnings, save, close } = world({ stopMs });
      const saves = [];
      for (const ms of gaps) {
        await vi.advanceTimersByTimeAsync(ms);
        saves.push(save('app.py'));
      }
      await vi.advanceTimersByTimeAsync(120_000);
      close();
      mistaken += warnings.length;
      // Saves that never pause put a start off by themselves, so lateness counts from the last of a burst.
      for (const [index, { at, version }] of saves.entries()) {
        const ranAt = starts.find((run) => run.version >= version).at;
        const isLast = (saves[index + 1]?.at ?? Infinity) > ranAt;
        if (isLast) expect(ranAt - at - stopMs).toBeLessThan(4500);
      }
      expect(starts.at(-1).version).toBe(gaps.length);
    }),
    { seed: 9, numRuns: 400 },
  );
  expect(mistaken, 'the guard was never put to the test').toBeGreaterThan(100);
});

test.each([0, 30, 500, 3000])(
  'a worker that writes a watched file %i ms after each start is down to a restart a minute within two',
  async (ms) => {
    let round = 0;
    const { starts, warnings } = selfWriter(() => ms * (1 + (round++ % 3) / 10));
    await vi.advanceTimersByTimeAsync(600_000);
    const late = starts.filter(({ at }) => at > 120_000);
    expect(late.length).toBeGreaterThanOrEqual(7);
    expect(late.length).toBeLessThanOrEqual(8);
    const holds = warnings.map((message) => /restarting in (\w+)/.exec(message)[1]);
    expect(holds.slice(0, 8)).toEqual(['1s', '2s', '4s', '8s', '16s', '32s', '60s', '60s']);
    expect(warnings[0]).toContain('--ignore "state.json"');
  },
);

test.each(['app.py', 'state.json'])(
  'a save of %s ends a long hold at once, and clears the count',
  async (name) => {
    const { starts, warnings, save } = selfWriter(() => 200);
    await vi.advanceTimersByTimeAsync(150_000);
    const { length } = warnings;
    const { at, version } = save(name);
    await vi.advanceTimersByTimeAsync(900);
    expect(starts.find((run) => run.version >= version).at - at).toBeLessThan(100);
    expect(warnings).toHaveLength(length);
  },
);

test("a save that falls into the batch of the worker's own write is not held", async () => {
  const loop = world({
    onStart: () =>
      setTimeout(() => {
        loop.save('state.json');
        if (loop.starts.length === 11) saved = loop.save('app.py');
      }, 200),
  });
  let saved;
  await vi.advanceTimersByTimeAsync(200_000);
  expect(loop.starts[11].at - saved.at).toBeLessThan(500);
});

test('a write that comes over 10 s after the start is no loop', async () => {
  const { starts, warnings } = selfWriter(() => 10_500);
  await vi.advanceTimersByTimeAsync(120_000);
  expect([starts.length, warnings]).toEqual([12, []]);
});
