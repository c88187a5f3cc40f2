import { expect, test } from 'vitest';
import { ProcessTable } from '../../src/process/process-table.ts';
import { Tree } from '../../src/process/tree.ts';

/** Three runs of one process each, on a system that lists each process only once, as Linux does. */
async function threeRuns() {
  const processes = new Map();
  const [unlisted, reads] = [[], []];
  const system = {
    listings: 0,
    list() {
      system.listings++;
      return unlisted.splice(0);
    },
    read: (pid) => reads.push(pid) && processes.get(pid),
    exists: (pid) => processes.has(pid),
  };
  const start = (pid, ppid, session = pid) => {
    processes.set(pid, { pid, ppid, session, started: pid, state: 'running' });
    unlisted.push(processes.get(pid));
  };
  const table = new ProcessTable(system);
  const trees = [10, 20, 30].map((pid) => {
    const tree = new Tree(table, undefined);
    start(pid, 1);
    tree.adopt(pid);
    return tree;
  });
  await table.scan();
  return { system, table, trees, processes, reads, start };
}

test('runs that ask in one turn share one listing', async () => {
  const { system, trees } = await threeRuns();
  const found = await Promise.all(trees.map((tree) => tree.scan()));
  expect([found, system.listings]).toMatchObject([
    [[{ pid: 10 }], [{ pid: 20 }], [{ pid: 30 }]],
    2,
  ]);
});

test("a run that has not asked still learns of its child, and the others' processes are not read", async () => {
  const { table, trees, processes, reads, start } = await threeRuns();
  start(21, 20);
  start(99, 1);
  await table.scan();
  expect(reads).toEqual([20]);
  // From now on, neither its parent nor its session gives the child away.
  processes.delete(20);
  processes.get(21).ppid = 1;
  expect(await trees[1].scan()).toMatchObject([{ pid: 21 }]);
});
