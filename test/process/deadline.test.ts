import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { ProcessTable } from '../../src/process/process-table.ts';
import { Run } from '../../src/process/run.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.restoreAllMocks().useRealTimers());

/**
 * Stops a chain of processes that catch every signal and carry on, in virtual time. Each listing blocks for `scanMs`.
 * `log` has what was sent to whom, and when.
 */
async function stopChain(
  commands,
  { timeoutMs = 3000, scanMs = 0, stateOf = () => 'running' } = {},
) {
  const clock = performance.now.bind(performance);
  let blockedMs = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => clock() + blockedMs);
  const alive = new Set(commands.map((_, index) => index + 10));
  const log = [];
  let origin;
  const note = (pid, signal) => {
    origin ??= performance.now();
    log.push({ to: commands[pid - 10], signal, seconds: (performance.now() - origin) / 1000 });
  };
  const platform = {
    hasSignals: true,
    pollMs: 4,
    newMark() {},
    release() {},
    askToStop(pid, { signal }) {
      note(pid, signal);
      return signal;
    },
    list() {
      blockedMs += scanMs;
      return [...alive].map((pid) => ({
        pid,
        ppid: pid - 1,
        session: 10,
        started: 0,
        state: stateOf(commands[pid - 10]),
      }));
    },
    exists: (pid) => alive.has(pid),
    hasMark: () => false,
    inspect: (pid) => ({
      argv: [commands[pid - 10]],
      catches: () => true,
      ignores: () => false,
      descriptor() {},
      variable() {},
    }),
    signal: (pid, signal) => /STOP|CONT/.test(signal) || note(pid, signal),
    kill: (pid) => alive.delete(pid) && note(pid, 'SIGKILL'),
  };
  const events = [];
  const run = new Run(
    { platform, table: new ProcessTable(platform), runs: new Set() },
    {
      spawner: async () => ({ pid: 10, exited: new Promise(() => {}) }),
      stop: { signal: 'SIGTERM', scope: 'auto', timeoutMs },
      emit: (event) => events.push(event),
    },
  );
  await run.child;
  void run.stop();
  const freeze = (ms) => {
    blockedMs += ms;
  };
  return { run, log, freeze, warnings: () => events.filter(({ type }) => type === 'warning') };
}

const sent = (to, signal, seconds) => ({
  to,
  signal,
  seconds: expect.toSatisfy(
    (at) => at >= seconds && at < seconds + 0.6,
    `within 0.6 s from ${seconds}`,
  ),
});

test.each([0, 200])(
  'the deadline is real time, also when a look at the processes takes %i ms',
  async (scanMs) => {
    const { log } = await stopChain(['worker'], { scanMs });
    await vi.advanceTimersByTimeAsync(60_000);
    expect(log).toEqual([sent('worker', 'SIGTERM', 0), sent('worker', 'SIGKILL', 3)]);
  },
);

test('the deadline does not run while the workers are suspended', async () => {
  const { run, log } = await stopChain(['worker']);
  await vi.advanceTimersByTimeAsync(1000);
  const wake = run.suspend();
  await vi.advanceTimersByTimeAsync(20_000);
  wake();
  await vi.advanceTimersByTimeAsync(60_000);
  expect(log.at(-1)).toEqual(sent('worker', 'SIGKILL', 23));
});

test('a frozen container does not use up the deadline', async () => {
  const { log, freeze } = await stopChain(['worker'], { timeoutMs: 10_000 });
  await vi.advanceTimersByTimeAsync(1000);
  freeze(100_000);
  await vi.advanceTimersByTimeAsync(60_000);
  expect(log.at(-1)).toEqual(sent('worker', 'SIGKILL', 108));
});

test('what was never signalled gets its signal at the deadline and no sooner, and 2 s to use it', async () => {
  const { log, warnings } = await stopChain(['npm', 'wrapper', 'worker']);
  await vi.advanceTimersByTimeAsync(60_000);
  expect(log).toEqual([
    sent('wrapper', 'SIGTERM', 0),
    sent('worker', 'SIGTERM', 3),
    ...['npm', 'wrapper', 'worker'].map((name) => sent(name, 'SIGKILL', 5)),
  ]);
  expect(warnings()).toMatchObject([
    { code: 'signal-not-relayed', message: expect.stringContaining('pid 11 is still running') },
  ]);
});

test("a known worker's children stay its own business at the deadline", async () => {
  const { log, warnings } = await stopChain(['rq', 'job']);
  await vi.advanceTimersByTimeAsync(60_000);
  expect(log).toEqual([
    sent('rq', 'SIGTERM', 0),
    sent('rq', 'SIGKILL', 3),
    sent('job', 'SIGKILL', 3),
  ]);
  expect(warnings()).toEqual([]);
});

test.each([
  ['once its shell has paused', true, 120],
  ['after 250 ms if its shell never pauses', false, 300],
])('a worker is signalled %s', async (_, pauses, signalledByMs) => {
  let isPaused = false;
  const { log } = await stopChain(['sh', 'worker'], {
    stateOf: (name) => (name === 'sh' && isPaused ? 'stopped' : 'running'),
  });
  await vi.advanceTimersByTimeAsync(100);
  expect(log).toEqual([]);
  isPaused = pauses;
  await vi.advanceTimersByTimeAsync(signalledByMs - 100);
  expect(log).toMatchObject([{ to: 'worker', signal: 'SIGTERM' }]);
});
