// What the guardian runs after reworker has died: the usual stop, for each run that was alive.
import { rmSync } from 'node:fs';
import { STDERR_IN_GUARDIAN, type StopPlan } from './guardian.ts';
import { takeOverErrorPipes } from './linux/error-pipe.ts';
import { Stop } from './stop.ts';
import { currentPlatform } from './system.ts';
import { Tree } from './tree.ts';

const plans: StopPlan[] = JSON.parse(process.argv[2] ?? '[]');
const pids: number[] = [];

for (const { leader, holder, mark, signalled, timeoutMs, scratch, ...options } of plans) {
  const platform = currentPlatform(() => {});
  const tree = new Tree(platform, mark);
  tree.holder = holder;
  if (leader !== undefined) tree.adopt(leader, holder);
  if (process.platform === 'linux') pids.push(...tree.glance().map(({ pid }) => pid));
  const stop = new Stop(
    tree,
    { ...options, timeoutMs: timeoutMs === null ? Infinity : timeoutMs },
    () => {},
    signalled,
  );
  void stop.run().then(() => scratch && rmSync(scratch, { recursive: true, force: true }));
}
takeOverErrorPipes(pids, STDERR_IN_GUARDIAN);
