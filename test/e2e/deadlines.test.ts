import { expect, test } from 'vitest';
import { bin } from '../support/bed/python.ts';
import { nothingHappens, until } from '../support/inbox.ts';
import { ON_CELERY, received, sender, setUpJobs } from '../support/jobs.ts';
import { processesIn } from '../support/processes.ts';
import { needsQueues } from '../support/queue.ts';
import { Rig, WORKER, WORKER_LINE } from '../support/rig.ts';

/** Past the deadline of a program that has no profile, and the 2 s after it. */
const LONG_JOB_MS = 13_000;

async function longJob(command, module, env) {
  const jobs = await setUpJobs('queues', env);
  const { rig, queue } = jobs;
  rig.write('reports/README', '');
  const reworker = jobs.start(['--', ...command]);
  await reworker.next('watching');
  await sender(jobs, module)(1, true);
  await queue.reach('started', 1);
  if (!env) rig.edit('rules.py', 'v1', 'v2');
  await reworker.next('restarting');
  await nothingHappens(LONG_JOB_MS);
  await queue.release();
  await reworker.next('stopped');
  return [await queue.list('done'), reworker.seen('killing')];
}

test('a long job finishes: Celery after a save, Celery after writing a watched file, Sidekiq', async (context) => {
  needsQueues(context, 'ruby-sidekiq');
  const outcomes = await Promise.all([
    longJob([bin('python'), ...ON_CELERY], 'on_celery'),
    longJob([bin('python'), ...ON_CELERY], 'on_celery', { REPORT: 'reports/x.html' }),
    longJob(['sidekiq', '-r', './on_sidekiq.rb'], 'on_sidekiq'),
  ]);
  expect(outcomes).toEqual(Array(3).fill([['1:v1'], []]));
});

test('restart --now stops Celery as at the deadline', async (context) => {
  needsQueues(context);
  const jobs = await setUpJobs('queues');
  const { rig, queue } = jobs;
  const reworker = jobs.start(['--', bin('python'), ...ON_CELERY]);
  const send = sender(jobs, 'on_celery');
  for (const number of [1, 2, 3]) await send(number, number === 1);
  await queue.reach('started', 1);
  await received(rig, reworker, 3);
  expect(rig.cli(['restart', '--now']).status).toBe(0);
  expect((await queue.reach('done', 2)).sort()).toEqual(['2:v1', '3:v1']);
});

test('the waiting line names the ways out, and restart --now ends the wait', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch(['-t', 'never']);
  await first.hold();
  const saved = rig.change();
  expect((await reworker.next('waiting')).message).toMatch(/--overlap.*"reworker restart --now"/);
  expect(rig.cli(['restart', '--now']).status).toBe(0);
  const second = await rig.puppets.next();
  expect([second.source, reworker.seen('killing')]).toMatchObject([saved, [{ reason: 'forced' }]]);

  await second.hold();
  reworker.child.kill('SIGTERM');
  expect((await reworker.next('waiting')).message).not.toMatch(/--overlap/);
  expect([second.signals(), reworker.seen('started').length]).toEqual([['SIGTERM'], 2]);
});

test('restart --now waits for the check, spares other workers, and leaves later restarts graceful', async () => {
  const workers = {
    a: { command: `exec ${WORKER_LINE} a`, check: 'test ! -e broken' },
    b: { command: WORKER },
  };
  const rig = new Rig({ 'reworker.json': { stopTimeout: 'never', workers } });
  const reworker = rig.start([], { env: { PUPPET_HOLDS: '1' } });
  const first = await rig.puppets.next('a');
  rig.write('broken', '');
  rig.cli(['restart', '--now', 'a']);
  await reworker.next('check-failed');
  rig.sh('rm broken');
  rig.cli(['restart', 'a']);
  await reworker.next('waiting');
  first.exit();
  await rig.puppets.next('a');
  expect(reworker.seen('killing')).toEqual([]);
  rig.cli(['restart', '--now', 'a']);
  await rig.puppets.next('a');
  expect(reworker.seen('killing')).toMatchObject([{ worker: 'a' }]);
});

test("the user's signal and deadline beat the profile, and other programs keep 10 s", async () => {
  const rig = new Rig();
  rig.write('huey_consumer.cjs', `require(${JSON.stringify(WORKER[1])})`);
  const huey = [process.execPath, 'huey_consumer.cjs'];
  for (const [flags, command, signal, seconds] of [
    [[], huey, 'SIGINT', 60],
    [['-s', 'TERM', '-t', '20s'], huey, 'SIGTERM', 20],
    [[], WORKER, 'SIGTERM', 10],
  ]) {
    const { reworker, first } = await rig.launch(flags, { command });
    await first.hold();
    reworker.child.kill('SIGTERM');
    const { killInMs } = await reworker.next('waiting');
    expect([first.signals(), Math.ceil(killInMs / 10_000) * 10]).toEqual([[signal], seconds]);
    first.exit();
    await reworker.ended();
  }
});

test("after a SIGKILL of reworker, Huey's job still finishes", async (context) => {
  needsQueues(context);
  const jobs = await setUpJobs('queues');
  const reworker = jobs.start(['--', 'huey_consumer', 'on_huey.huey']);
  await sender(jobs, 'on_huey')(1, true);
  await jobs.queue.reach('started', 1);
  reworker.child.kill('SIGKILL');
  await reworker.printed(/Shutting down/);
  await jobs.queue.release();
  await until('Huey to end', () => processesIn(jobs.rig.dir).length === 0);
  expect(await jobs.queue.list('done')).toEqual(['1:v1']);
});

test("db_worker under Django's own reloader gets one warning, with the fix", async (context) => {
  needsQueues(context);
  const { rig, start, env } = await setUpJobs('queues');
  rig.sh(`REDIS_URL=${env.REDIS_URL} ${bin('python')} manage.py migrate`);
  const reworker = start(['--', 'python', 'manage.py', 'db_worker']);
  await reworker.printed(/Starting worker/);
  await reworker.stop();
  expect(reworker.seen('warning')).toMatchObject([
    { code: 'own-reloader', message: expect.stringContaining('--no-reload') },
  ]);
  expect(processesIn(rig.dir)).toEqual([]);
});

test.each([
  ['huey_consumer app.huey', /^profile: Huey · SIGINT, then 60s/m],
  ['npm run worker', /^profile: Celery · SIGTERM, then 60s/m],
  ['env REMAP_SIGTERM=SIGQUIT celery worker', /^profile: Celery · SIGINT/m],
  ['./start.sh', /^profile: RQ/m],
  ['uv run --with x python manage.py run_huey', /^profile: Huey/m],
  ['node worker.js --queue rq', /^profile: none .*SIGTERM, then 10s/m],
])('explain shows the profile of %s', (line, expected) => {
  const rig = new Rig({
    'package.json': { scripts: { worker: 'cd . && DEBUG=1 celery -A shop worker' } },
    'start.sh': '#!/bin/sh\n# not celery\nexec rq worker\n',
  });
  rig.sh('chmod +x start.sh');
  expect(rig.cli(['explain', '--', ...line.split(' ')]).stdout).toMatch(expected);
});
