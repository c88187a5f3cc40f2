import { existsSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { Queue } from 'bullmq';
import { expect, onTestFinished, test } from 'vitest';
import { needsBed } from '../support/bed/install.ts';
import { nodeModules } from '../support/bed/node.ts';
import { sender, setUpJobs } from '../support/jobs.ts';
import { ROOT } from '../support/project.ts';
import { needsQueues } from '../support/queue.ts';
import { Rig, WORKER_LINE } from '../support/rig.ts';

/** `npm test` puts the checkout's own programs on PATH, which a user's terminal does not have. */
const withoutBin = (path) =>
  path
    .split(':')
    .filter((folder) => !folder.includes('node_modules'))
    .join(':');

/** Runs `--init` and then a bare `reworker`. A job meets the old code, and after a save the new. */
async function initAndReload({ rig, queue, env, start }, { module, sends, flags = [] }) {
  const { status, stdout } = rig.cli(['--init'], { env });
  expect(status, stdout).toBe(0);
  expect(stdout).not.toContain('PATH');
  const reworker = start(flags);
  await reworker.next('watching');
  for (const [round, version] of ['v1', 'v2'].entries()) {
    for (const send of sends) await send(round);
    const done = await queue.reach('done', (round + 1) * sends.length);
    expect(done.slice(-sends.length)).toEqual(sends.map(() => `${round}:${version}`));
    if (round > 0) break;
    rig.edit(module, 'v1', 'v2');
    for (const _ of sends)
      await reworker.next('started', ({ sinceSaveMs }) => sinceSaveMs !== undefined);
  }
}

test('Django and Celery, from their source', async (context) => {
  needsQueues(context);
  const jobs = await setUpJobs('shop');
  jobs.rig.sh('rm reworker.json compose*');
  const sends = [(number) => jobs.queue.sendTask([number])];
  // The web server would take the user's own port 8000.
  await initAndReload(jobs, {
    module: 'orders/pricing/rules.py',
    sends,
    flags: ['--only', 'worker'],
  });
  expect(Object.keys(JSON.parse(jobs.rig.read('reworker.json')).workers)).toEqual([
    'worker',
    'beat',
    'web',
  ]);
});

test('Huey and Dramatiq, from their source', async (context) => {
  needsQueues(context);
  const jobs = await setUpJobs('queues');
  jobs.rig.sh('rm -r manage.py site_app on_celery* on_rq.py');
  const sends = ['on_huey', 'on_dramatiq'].map((module) => sender(jobs, module));
  await initAndReload(jobs, { module: 'rules.py', sends });
});

test("BullMQ, from a workspace member's script with a watcher", async (context) => {
  needsQueues(context);
  const jobs = await setUpJobs('bullmq');
  const { rig, queue, env } = jobs;
  env.PATH = withoutBin(env.PATH);
  rig.sh('mkdir -p apps/w; mv worker.js pricing apps/w; rm with-pino.js package.json');
  rig.write('apps/w/package.json', {
    type: 'module',
    scripts: { 'dev:worker': 'tsx watch worker.js' },
  });
  symlinkSync(`${ROOT}node_modules`, rig.path('apps/w/node_modules'));
  const orders = new Queue('orders', { connection: queue.redis });
  onTestFinished(() => orders.disconnect());
  const sends = [(number) => orders.add('order', { number })];
  await initAndReload(jobs, { module: 'apps/w/pricing/rules.js', sends });
});

test('the config names a schema that exists, and no code of the project has run', () => {
  const rig = new Rig({
    'manage.py': 'import django; open("ran", "w")',
    'tasks.py': 'open("ran", "w")\napp = Celery()',
    'package.json': { scripts: { preworker: 'touch ran', worker: 'node w.js $(touch ran)' } },
  });
  const { status, stdout } = rig.cli(['--init']);
  expect([status, stdout]).toEqual([0, expect.stringMatching(/from tasks.py.*type: reworker\n$/s)]);
  const { $schema } = JSON.parse(rig.read('reworker.json'));
  expect(JSON.parse(readFileSync(new URL($schema))).properties).toHaveProperty('workers');
  expect(existsSync(rig.path('ran'))).toBe(false);

  rmSync(rig.path('reworker.json'));
  rig.sh(`mkdir node_modules; ln -s '${ROOT}' node_modules/reworker`);
  expect(rig.cli(['--init']).stdout).toMatch(/type: npx reworker\n$/);
  expect(rig.read('reworker.json')).toContain('"./node_modules/reworker/dist/schema.json"');
});

test.each([
  [{ 'reworker.json': 'mine' }, 'in reworker.json already'],
  [
    { 'pyproject.toml': '[tool.reworker]\nfast = true' },
    'in pyproject.toml (tool.reworker) already',
  ],
])('it leaves %j as it is', (files, message) => {
  const rig = new Rig({ ...files, 'worker.js': '' });
  const before = rig.sh('ls; cat *');
  expect(rig.cli(['--init'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(message),
  });
  expect(rig.sh('ls; cat *')).toBe(before);
});

test('if it finds nothing, it writes nothing, and shows an example that is a valid config', () => {
  const rig = new Rig();
  const { status, stdout } = rig.cli(['--init']);
  expect([status, rig.sh('ls')]).toEqual([1, 'app.py\n']);
  rig.write('reworker.json', /\{.*\}/s.exec(stdout)[0]);
  expect(rig.cli(['explain']).stdout).toContain('profile of orders: Celery');
});

test.each([[['own', 'x']], ['A=1 exec own x'], [['sh', '-c', 'true && timeout 9 own x']]])(
  "%j finds a program in the worker's node_modules/.bin, but PATH comes first",
  (command) => {
    const rig = new Rig({
      'reworker.json': { command, cwd: 'apps/w', onExit: 'exit' },
      'apps/w/node_modules/.bin/own': '#!/bin/sh\necho local "$@"',
      '../tools/own': '#!/bin/sh\necho global "$PATH"',
    });
    rig.sh('chmod +x apps/w/node_modules/.bin/own ../tools/own');
    expect(rig.cli([]).stdout).toBe('local x\n');
    const PATH = `${process.env.PATH}:${rig.path('../tools')}`;
    expect(rig.cli([], { env: { PATH } }).stdout).toBe(`global ${PATH}\n`);
  },
);

test('a check finds its program in node_modules/.bin too', () => {
  const rig = new Rig({ 'node_modules/.bin/own': '#!/bin/sh\n' });
  rig.sh('chmod +x node_modules/.bin/own');
  expect(rig.cli(['--check', 'own', '--on-exit', 'exit', 'echo', 'ran']).stdout).toBe('ran\n');
});

test('the command that is advised in place of ts-node-dev works as typed', async (context) => {
  needsBed(context);
  const rig = new Rig({
    'w.ts': 'console.log("ran" as string)',
    'tsconfig.json': {},
    '../tools/ts-node-dev': `#!/bin/sh\nexec ${WORKER_LINE}`,
  });
  rig.sh(`chmod +x ../tools/*; ln -s '${nodeModules}' node_modules`);
  const env = { PATH: `${rig.path('../tools')}:${withoutBin(process.env.PATH)}` };
  const old = 'ts-node-dev --respawn --transpile-only --no-notify --ignore-watch lib -- w.ts';
  const reworker = rig.start(old.split(' '), { env });
  const { message } = await reworker.next('warning');
  await reworker.stop();
  const advised = /write: (.*)/.exec(message)[1].split(' ');
  expect(rig.cli(['--on-exit', 'exit', '--', ...advised], { env }).stdout).toBe('ran\n');
});
