import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { isAboutPortOrLock, lastErrorIn } from '../../src/output/last-error.ts';
import { RunReader } from '../../src/output/run-reader.ts';
import { CpuRest } from '../../src/process/cpu-rest.ts';
import { ReadyLine } from '../../src/supervisor/ready-line.ts';

beforeEach(() => void vi.useFakeTimers({ now: 0 }));
afterEach(() => void vi.useRealTimers());

test.each([
  ['a boot of 2 s', (ms) => ({ cpuMs: Math.min(ms, 2000) }), 2000],
  [
    'a worker that then polls with 2% of a core',
    (ms) => ({ cpuMs: Math.min(ms, 2000) + ms / 50 }),
    2000,
  ],
  ['a boot that waits 3 s for a core', (ms) => ({ cpuMs: 10, isWorking: ms <= 3000 }), 3000],
  ['a worker that never rests', (ms) => ({ cpuMs: ms / 5 }), undefined],
])('the guess for %s', (_name, processAt, expected) => {
  const rest = new CpuRest(0);
  let at;
  while (at === undefined && Date.now() < 30_000) {
    vi.advanceTimersByTime(100);
    at = rest.look([{ pid: 1, ...processAt(Date.now()) }]);
  }
  expect(at).toBe(expected);
});

test.each([
  [
    'Traceback (most recent call last):\n  File "w.py"\n    raise KeyError\nKeyError: 1\nbye\n',
    'KeyError: 1',
  ],
  [
    "  throw err;\n\nError: Cannot find module 'x'\n    at load {\n  code: 1\n}\n\nNode.js v24.1.0\n",
    "Error: Cannot find module 'x'",
  ],
  ['\x1b[31mno broker\x1b[0m\r\n12:00:01 reworker  error.py changed\n', 'no broker'],
  ['DATABASE_URL is not set\nexit status 1\nnpm error code 1\n', 'DATABASE_URL is not set'],
  ['npm error Missing script: "w"\n', 'npm error Missing script: "w"'],
  ['\n', undefined],
])('the last error line of %j', (output, line) => {
  expect(lastErrorIn(output)).toBe(line);
});

test('only an error that names a port or a lock is blamed on the old run', () => {
  const errors = [
    'OSError: [Errno 98] Address already in use',
    'ERROR: Pidfile (w.pid) already exists.',
    "ImportError: No module named 'lock'",
  ];
  expect([...errors, undefined].map(isAboutPortOrLock)).toEqual([true, true, false, false]);
});

test('the end of both streams is kept through a flood', () => {
  const reader = new RunReader();
  for (let round = 0; round < 100; round++)
    reader.tap(Buffer.from('line\n'.repeat(10_000)), 'stderr');
  for (const piece of ['Value', 'Error: x\n']) reader.tap(Buffer.from(piece), 'stdout');
  reader.tap(Buffer.from('0 errors\n'), 'stderr');
  expect(reader.lastError).toBe('ValueError: x');
});

test('the nearest line is the one that shares most with the pattern, and lines are not read after the match', async () => {
  const reader = new RunReader();
  const ready = new ReadyLine(/celery@.* ready\.$/, reader);
  expect(ready.describeMiss()).toMatch(/has printed none/);
  reader.tap(Buffer.from('celery v5\ncelery@box Ready!\njob done\n'), 'stdout');
  expect(ready.describeMiss()).toMatch(/The nearest was "celery@box Ready!"$/);
  reader.tap(Buffer.from('celery@box ready.\n'), 'stderr');
  await ready.matched;
  expect(reader.onLine).toBeUndefined();
});
