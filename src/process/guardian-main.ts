// The guardian runs this program after reworker has died. It does the usual stop for each run that
// was alive.
import { rmSync } from 'node:fs';
import { GUARDIAN_FDS, type StopPlan } from './guardian.ts';
import { takeOverErrorPipes } from './linux/error-pipe.ts';
import { ProcessTable } from './process-table.ts';
import { readSharedText } from './shared-text.ts';
import { Stop } from './stop.ts';
import { currentPlatform } from './system.ts';
import { Tree } from './tree.ts';

const plans: StopPlan[] = JSON.parse(readSharedText(GUARDIAN_FDS.plans) || '[]');
const table = new ProcessTable(currentPlatform(() => {}));

const trees = plans.map(
  ({ leader, holder, mark, signalled, timeoutMs, scratch, launchers = [], ...plan }) => {
    const tree = new Tree(table, mark);
    tree.holder = holder;
    if (leader !== undefined) tree.adopt(leader, holder);
    const options = {
      ...plan,
      timeoutMs: timeoutMs === null ? Infinity : timeoutMs,
      // If reworker died before it recorded the holder's pid, the holder counts as a member of the
      // tree. Naming it as a launcher makes the stop signal the worker below it.
      launchers: [...launchers, 'holder-main'],
    };
    void new Stop(tree, options, () => {}, signalled)
      .run()
      .then(() => scratch && rmSync(scratch, { recursive: true, force: true }));
    return tree;
  },
);

const members = process.platform === 'linux' ? trees.flatMap((tree) => tree.glance()) : [];
takeOverErrorPipes(
  members.map(({ pid }) => pid),
  GUARDIAN_FDS.stderr,
);
