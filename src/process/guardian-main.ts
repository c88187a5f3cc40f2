// What the guardian runs after reworker has died: the usual stop, for each run that was alive.
import { currentPlatform } from './current-platform.ts';
import type { StopPlan } from './guardian.ts';
import { Stop } from './stop.ts';
import { Tree } from './tree.ts';

const plans: StopPlan[] = JSON.parse(process.argv[2] ?? '[]');

void Promise.all(
  plans.map(({ leader, mark, signalled, timeoutMs, ...options }) => {
    const tree = new Tree(currentPlatform(), mark);
    if (leader !== undefined) tree.adopt(leader);
    return new Stop(
      tree,
      { ...options, timeoutMs: timeoutMs === null ? Infinity : timeoutMs },
      () => {},
      signalled,
    ).run();
  }),
);
