// What the guardian runs after reworker has died: the usual stop, for each run that was alive.
import { rmSync } from 'node:fs';
import type { StopPlan } from './guardian.ts';
import { drainErrorPipe } from './linux/error-pipe.ts';
import { Stop } from './stop.ts';
import { currentPlatform } from './system.ts';
import { Tree } from './tree.ts';

const plans: StopPlan[] = JSON.parse(process.argv[2] ?? '[]');

for (const { leader, holder, mark, signalled, timeoutMs, scratch, ...options } of plans) {
  const platform = currentPlatform(() => {});
  const tree = new Tree(platform, mark);
  tree.holder = holder;
  if (leader !== undefined) tree.adopt(leader, holder);
  if (process.platform === 'linux') for (const { pid } of tree.glance()) drainErrorPipe(pid);
  const stop = new Stop(
    tree,
    { ...options, timeoutMs: timeoutMs === null ? Infinity : timeoutMs },
    () => {},
    signalled,
  );
  void stop.run().then(() => scratch && rmSync(scratch, { recursive: true, force: true }));
}
