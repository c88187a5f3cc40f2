import { expect, test } from 'vitest';
import { TreeScan } from '../../src/process/tree-scan.ts';

const SCRIPT = ['sh', 'loop.sh'];

test.each([
  ['a command between its fork and its exec', SCRIPT, 1],
  ['a command in mid-exec', [], 1],
  ['a program with a handler', ['node', 'w.js'], 2],
])('below a shell with a trap, %s', (_name, argv, worker) => {
  const members = [1, 2].map((pid) => ({ pid, ppid: pid - 1 }));
  const inspect = (pid) => ({
    argv: pid === 1 ? SCRIPT : argv,
    catches: () => true,
    ignores: () => false,
  });
  const scan = new TreeScan(members, { inspect });
  expect(scan.targets(scan.roots(1), 'SIGTERM').workers).toMatchObject([{ pid: worker }]);
});
