import { expect, test } from 'vitest';
import { isCheckOutput, Rechecks } from '../../src/changes/rechecks.ts';

const edit = (name) => ({ path: `/project/${name}`, before: 1, after: 2 });

test.each([
  ['dist/a.js', true],
  ['src/dist/a.js', false],
  ['dist', false],
])('%s is the output of a check: %s', (name, expected) => {
  expect(isCheckOutput(edit(name), '/project')).toBe(expected);
});

test('three checks in a row are cancelled, and the fourth is left to finish', () => {
  const rechecks = new Rechecks();
  const verdicts = [[], ...Array(4).fill([edit('a.ts')])].map((edits) =>
    rechecks.duringCheck(edits),
  );
  expect(verdicts).toEqual(['nothing', 'restart', 'restart', 'restart', 'after-check']);
});

test('a check that keeps writing one file is held ever longer, but a new file waits a second at most', () => {
  const rechecks = new Rechecks();
  const holds = [...Array(7).fill('gen.ts'), 'save.ts'].map((name) =>
    rechecks.afterCheck([edit(name)]),
  );
  expect(holds).toEqual([0, 0, 0, 0, 1000, 2000, 4000, 1000]);
  expect(rechecks.afterCheck([])).toBe(0);
});
