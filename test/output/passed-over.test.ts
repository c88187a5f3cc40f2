import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { PassedOver } from '../../src/output/passed-over.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

function setUp() {
  const lines = [];
  const stage = new PassedOver(({ worker = '', changes }) =>
    lines.push(`${worker}: ${changes.map(({ path }) => path)}`),
  );
  const pass = (path, more = {}) =>
    stage.follow({
      type: 'not-restarting',
      time: Date.now(),
      changes: [{ path, kind: 'changed' }],
      ...more,
    });
  return { stage, lines, pass };
}

test('saves that follow closely share a line', () => {
  const { lines, pass } = setUp();
  for (const path of ['a', 'b', 'c', 'd']) {
    pass(path);
    vi.advanceTimersByTime(300);
  }
  vi.runAllTimers();
  expect(lines).toEqual([': a', ': b,c,d']);
});

test('a file that is saved again and again gets a second line only after a rest', () => {
  const { lines, pass } = setUp();
  for (const restMs of [3000, 3000, 9000, 11_000, 3000]) {
    pass('a');
    vi.advanceTimersByTime(restMs);
  }
  expect(lines).toEqual([': a', ': a']);
});

test('workers share a line, but not one that restarts after all', () => {
  const { stage, lines, pass } = setUp();
  for (const worker of ['web', 'mail', 'beat']) pass('a', { worker });
  stage.follow({ type: 'restarting', worker: 'mail' });
  vi.runAllTimers();
  expect(lines).toEqual(['web, beat: a']);
});

test("a worker's own output is mentioned once", () => {
  const { lines, pass } = setUp();
  for (const path of ['1.html', '2.html']) pass(path, { byWorker: true });
  vi.runAllTimers();
  expect(lines).toEqual([': 1.html']);
});
