import { expect, test } from 'vitest';
import { BootRewrites } from '../../src/changes/rewrites.ts';

const edit = { path: '/project/a.js', before: 1, after: 2 };
const rewrite = (name, at) => ({ path: `/project/${name}`, before: 1, after: 1, at });

test('the same bytes count in a code file, for 5 s after a start that a change has caused', () => {
  const rewrites = new BootRewrites();
  rewrites.started(1000, []);
  expect(rewrites.counts(rewrite('b.js', 1500))).toBe(false);
  rewrites.started(2000, [edit]);
  const asked = [
    rewrite('b.js', 2500),
    rewrite('b.json', 2500),
    rewrite('b.js', 1900),
    rewrite('b.js', 7001),
  ];
  expect(asked.map((each) => rewrites.counts(each))).toEqual([true, false, false, false]);
});

test('each file counts once, until the next real change', () => {
  const rewrites = new BootRewrites();
  rewrites.started(1000, [rewrite('b.js', 900)]);
  expect([rewrites.counts(rewrite('b.js', 1500)), rewrites.counts(rewrite('c.js', 1500))]).toEqual([
    false,
    true,
  ]);
  rewrites.started(2000, [edit]);
  expect(rewrites.counts(rewrite('b.js', 2500))).toBe(true);
});
