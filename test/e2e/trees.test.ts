// tsx kills a worker whose event loop is busy, if it gets the signal itself. Each package manager hides it differently.
import { expect, test } from 'vitest';
import { until } from '../support/inbox.ts';
import { keepsJob } from '../support/keeps-job.ts';
import { busyProject } from '../support/launchers.ts';

const SLOW = { timeout: 240_000 };
const NPM = 'npm install --prefer-offline --no-audit';
const PNPM = 'pnpm install --prefer-offline --ignore-scripts';
const PNPM_10 = PNPM.replace('pnpm', 'pnpm10');
const YARN = 'yarn install --prefer-offline';
const scripts = { start: 'tsx worker.ts' };

test.for([
  ['npm', 'tsx worker.ts', NPM],
  ['npm', 'npm start', NPM],
  ['pnpm', 'tsx worker.ts', PNPM],
  ['pnpm', 'pnpm start', PNPM],
  ['pnpm 10', 'tsx worker.ts', PNPM_10],
  ['pnpm 10', 'pnpm10 exec tsx worker.ts', PNPM_10],
  ['Yarn 1', 'yarn start', YARN],
  ["Yarn 4's Plug'n'Play", 'berry start', 'touch yarn.lock; berry install'],
])('in a tree of %s: %s', SLOW, async ([, line, install], context) => {
  await keepsJob(context, await busyProject(context, { install, scripts }), line);
});

test.for(['tsx', 'pnpm10 exec tsx'])(
  "under pnpm 10's %s, --imports passes over a file that is not loaded",
  SLOW,
  async (line, context) => {
    const { rig, env, jobs } = await busyProject(context, { install: PNPM_10 });
    rig.write('unused.ts', '');
    const reworker = rig.start(['--imports', '--', ...line.split(' '), 'worker.ts'], { env });
    const [job] = await Promise.all([jobs.next(), reworker.next('watching')]);
    await until('the boot to end', () =>
      rig.cli(['explain', 'unused.ts']).stdout.includes('does not restart'),
    );
    rig.save('unused.ts', '1');
    await reworker.next('not-restarting');
    rig.edit('worker.ts', ';', ';;');
    expect(await job.finish()).toEqual(['started', 'SIGTERM', 'done']);
  },
);
