// npm run soak [-- seed [restarts [celery reloads [builds [probe rounds [waits [edit rounds [kills [fast edits]]]]]]]]]
import { availableParallelism } from 'node:os';
import { bin } from '../test/support/bed/python.ts';
import { pythonOf } from '../test/support/newer.ts';
import { soakBuilds } from './soak-builds.ts';
import { soakCelery, soakCeleryControl } from './soak-celery.ts';
import { soakFast } from './soak-fast.ts';
import { KILL_MODES, soakKills } from './soak-kills.ts';
import { soakPreboot } from './soak-preboot.ts';
import { soakProbe } from './soak-probe.ts';
import { soakPuppets } from './soak-puppets.ts';
import { SUBJECTS, soakWait } from './soak-wait.ts';

const [
  seed = 1,
  restarts = 1000,
  reloads = 100,
  builds = 40,
  rounds = 300,
  waits = 300,
  edits = 800,
  kills = 100,
  fastEdits = 1100,
] = process.argv.slice(2).map(Number);

console.log('puppets', await soakPuppets(seed, restarts));
console.log('celery', await soakCelery(seed, reloads));
console.log('celery without reworker', await soakCeleryControl(seed, reloads));
console.log('builds', await soakBuilds(seed, builds, availableParallelism()));
console.log('probe', await soakProbe(seed, rounds));
// These run side by side, which keeps every core busy.
const waiting = Object.entries(SUBJECTS).flatMap(([name, subject]) =>
  [[], ['--overlap'], ...(name === 'BullMQ' ? [['--poll']] : [])].map(async (flags) => {
    console.log('status --wait', name, ...flags, await soakWait(seed, waits, subject, flags));
  }),
);
await Promise.all(waiting);
for (const python of [bin('python'), pythonOf('3.14')])
  console.log('preboot', python, await soakPreboot(seed, edits, python));
for (const [index, flags] of KILL_MODES.entries())
  console.log('kills', ...flags, await soakKills(seed * KILL_MODES.length + index, kills, flags));
console.log('fast', await soakFast(seed, fastEdits));
