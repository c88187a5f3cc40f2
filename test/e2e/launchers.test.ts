// A worker whose event loop is busy, behind each real launcher.
import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { launcherModules } from '../support/bed/launchers.ts';
import { bin } from '../support/bed/python.ts';
import { until } from '../support/inbox.ts';
import { keepsJob } from '../support/keeps-job.ts';
import { busyProject } from '../support/launchers.ts';
import { needs } from '../support/needs.ts';
import { processesIn } from '../support/processes.ts';

const SLOW = { timeout: 180_000 };

test.for([
  'turbo run start',
  'nest start',
  'poe work',
  'poe line',
  'dotenv-cli -- tsx worker.ts',
  'dotenvx run -- node worker.cjs',
  'env-cmd -- node worker.cjs',
  'cross-env A=1 tsx worker.ts',
  'run-p start',
  'npm-run-all start',
  'concurrently npm:start',
  'bun run start',
  'bun worker.cjs',
  'deno task work',
  'deno run -A worker.cjs',
  'mise run work',
  'uv run --no-project node worker.cjs',
])('%s', SLOW, async (line, context) => keepsJob(context, await busyProject(context), line));

test.for([
  ["Node's dotenv", `node ${launcherModules}/dotenv/dist/cli.cjs run -- tsx worker.ts`],
  ["Python's dotenv", `${bin('dotenv')} run node worker.cjs`],
])('%s', SLOW, async ([, line], context) => keepsJob(context, await busyProject(context), line));

test('nx, which reads Ctrl-C from the keyboard itself', SLOW, async (context) => {
  await keepsJob(context, await busyProject(context), 'nx run busy:start', { takesCtrlC: true });
});

test('go run', SLOW, async (context) => {
  needs(context, 'golang-go');
  const project = await busyProject(context);
  await project.sh('go build -o ../compiled');
  await keepsJob(context, project, 'go run .');
});

test.for([
  'turbo run start other',
  'run-p start other',
  'concurrently -k npm:start npm:other',
  'nx run-many -t start other',
])(
  '%s: a task that ends at once does not cut off the job of another',
  SLOW,
  async (line, context) => {
    const scripts = {
      other: `node -e "fs.writeFileSync('../other', ''); setInterval(() => {}, 1000)"`,
    };
    const { rig, env, jobs } = await busyProject(context, { scripts });
    const reworker = rig.start(['--', ...line.split(' ')], { env });
    jobs.transcript = () => reworker.transcript();
    const [job] = await Promise.all([
      jobs.next(),
      until('the other task', () => existsSync(rig.path('../other'))),
    ]);
    const ended = reworker.stop();
    expect(await job.finish()).toEqual(['started', 'SIGTERM', 'done']);
    await ended;
    expect([reworker.seen('killing'), processesIn(rig.dir)]).toEqual([[], []]);
  },
);

const BOOT = `process.on('SIGTERM', () => {}).on('SIGINT', () => {});
require('node:child_process').spawn('node', ['worker.cjs'], { stdio: 'inherit' }).on('exit', (code) => process.exit(code));`;

test("--launcher names a script of the project's own", SLOW, async (context) => {
  const project = await busyProject(context);
  project.rig.write('bin/boot.js', BOOT);
  await keepsJob(context, project, 'node bin/boot.js', { flags: ['--launcher', 'boot'] });
});

test('so does the key, and without it the lines at the deadline name the flag', async (context) => {
  const { rig, env, jobs } = await busyProject(context);
  rig.write('bin/boot.js', BOOT);
  const unaware = rig.start(['-t', '300ms', '--', 'node', 'bin/boot.js'], { env });
  await jobs.next();
  await unaware.stop();
  const advice = expect.stringMatching(/(?=.*--launcher boot\b)(?=.*--stop-timeout)/);
  expect([...unaware.seen('warning'), ...unaware.seen('killing')]).toMatchObject([
    { message: advice },
    { message: advice },
  ]);

  rig.write('reworker.json', { command: ['node', 'bin/boot.js'], launcher: 'boot' });
  const aware = rig.start([], { env });
  const job = await jobs.next();
  const ended = aware.stop();
  expect([await job.finish(), await ended]).toEqual([['started', 'SIGTERM', 'done'], 0]);
});
