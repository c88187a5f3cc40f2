// Every queue, as installed today, under a reworker with no flags.
import { execFileSync } from 'node:child_process';
import { expect, onTestFinished, test } from 'vitest';
import { binApart } from '../support/bed/apart.ts';
import { bin, VENV } from '../support/bed/python.ts';
import { received, reloadInMidJob, sender, setUpJobs } from '../support/jobs.ts';
import { PYTHON } from '../support/needs.ts';
import { startPostgres } from '../support/postgres.ts';
import { cleanEnv } from '../support/project.ts';
import { needsQueues } from '../support/queue.ts';
import { startRabbit } from '../support/rabbit.ts';

const CELERY = '-A on_celery worker -l info --without-mingle --without-gossip';
const HUEY = 'huey_consumer on_huey.huey';
const SCHEMAS = {
  on_django_tasks: 'manage.py migrate',
  on_django_q: 'manage.py migrate',
  on_procrastinate: '-m procrastinate -a on_procrastinate.app schema --apply',
};
const APART = { python: binApart('python') };
const TERM = { quitWith: 'SIGTERM' };

async function check(
  line,
  module,
  { env = {}, python = bin('python'), prefetches = false, ...options } = {},
) {
  const jobs = await setUpJobs('queues', env);
  const { rig } = jobs;
  rig.write('package.json', { scripts: { worker: HUEY } });
  rig.write('start.sh', `echo starting\n${HUEY}\necho ended\n`);
  if (module in SCHEMAS)
    execFileSync(python, SCHEMAS[module].split(' '), { cwd: rig.dir, env: cleanEnv(jobs.env) });
  const reworker = jobs.start(['--', ...line.split(' ')]);
  // One in hand and four prefetched; the rest stay with the broker.
  const settle = prefetches ? () => received(rig, reworker, 5) : undefined;
  const send = sender(jobs, module, python);
  const { killInMs } = await reloadInMidJob({ ...jobs, reworker, send, settle, ...options });
  expect(killInMs).toBeGreaterThan(50_000);
}

test.for([
  ['Celery', `celery ${CELERY}`, 'on_celery', { prefetches: true }],
  [
    'Celery 5.6 with a title',
    `${binApart('celery')} ${CELERY}`,
    'on_celery',
    { prefetches: true, ...TERM },
  ],
  [
    'Celery 5.6 with REMAP_SIGTERM',
    `${binApart('celery')} ${CELERY}`,
    'on_celery',
    { prefetches: true, env: { REMAP_SIGTERM: 'SIGQUIT' }, ...TERM },
  ],
  ['Celery inside a Django command', 'python manage.py celery', 'on_celery', { prefetches: true }],
  [
    'Celery below a Django command',
    'python manage.py celery_worker',
    'on_celery',
    { prefetches: true },
  ],
  ['RQ', 'rq worker -w on_rq.PromptWorker', 'on_rq'],
  ['rqworker', 'python manage.py rqworker --worker-class on_rq.PromptWorker', 'on_rq', TERM],
  ['Dramatiq', 'dramatiq on_dramatiq -p 1 -t 1', 'on_dramatiq'],
  ['Huey', HUEY, 'on_huey'],
  ['Huey, when reworker gets SIGTERM', HUEY, 'on_huey', TERM],
  ['Huey with -g TERM', `${HUEY} -g TERM`, 'on_huey'],
  ['Huey behind a script', 'sh start.sh', 'on_huey', TERM],
  ['Huey behind npm run', 'npm run worker', 'on_huey', TERM],
  [
    'Huey behind uv run',
    `uv run --no-project ${HUEY}`,
    'on_huey',
    { env: { VIRTUAL_ENV: VENV }, ...TERM },
  ],
  ['run_huey', 'python manage.py run_huey', 'on_huey', TERM],
  [
    'db_worker',
    'python manage.py db_worker --no-reload --interval 0.1 --no-startup-delay',
    'on_django_tasks',
  ],
  ['arq', `${binApart('arq')} on_arq.Settings`, 'on_arq', APART],
  ['django-q2', 'python manage.py qcluster', 'on_django_q'],
  ['FastStream', `${binApart('faststream')} run on_faststream:app`, 'on_faststream', APART],
  ['SAQ', `${binApart('saq')} on_saq.settings`, 'on_saq', APART],
  [
    'SAQ with two processes',
    `${binApart('saq')} on_saq.settings --workers 2`,
    'on_saq',
    { ...APART, ...TERM },
  ],
  ['taskiq', 'taskiq worker on_taskiq:broker --workers 1 --max-async-tasks 1', 'on_taskiq'],
])('%s loses no job in a reload or at the end', async ([, line, module, options], context) => {
  needsQueues(context);
  await check(line, module, options);
});

test("RQ inside a script of the project's own loses no job, and has 60 s by the manifest", async (context) => {
  needsQueues(context);
  const jobs = await setUpJobs('queues');
  jobs.rig.write('requirements.txt', 'rq==3.1.0\n');
  const reworker = jobs.start(['--', 'python', 'on_rq.py']);
  const { killInMs } = await reloadInMidJob({
    ...jobs,
    reworker,
    send: sender(jobs, 'on_rq'),
    ...TERM,
  });
  expect(killInMs).toBeGreaterThan(50_000);
});

test('procrastinate loses no job in a reload or at the end', async (context) => {
  needsQueues(context, 'postgresql');
  const postgres = await startPostgres();
  onTestFinished(postgres.close);
  const env = { DATABASE_URL: postgres.url, PYTHONPATH: '.' };
  await check('procrastinate -a on_procrastinate.app worker', 'on_procrastinate', { env });
});

test('Sidekiq loses no job in a reload or at the end', async (context) => {
  needsQueues(context, 'ruby-sidekiq');
  await check('sidekiq -r ./on_sidekiq.rb -c 1', 'on_sidekiq');
});

test("Debian's Celery 5.2 loses no job in a reload or at the end", async (context) => {
  needsQueues(context, 'python3-celery', 'python3-redis');
  await check(`${PYTHON} -m celery ${CELERY}`, 'on_celery', { prefetches: true });
});

test('Celery on RabbitMQ loses no job in a reload or at the end', {
  timeout: 150_000,
}, async (context) => {
  needsQueues(context, 'rabbitmq-server');
  const rabbit = await startRabbit();
  onTestFinished(rabbit.close, 60_000);
  await check(`celery ${CELERY}`, 'on_celery', {
    prefetches: true,
    env: { BROKER_URL: rabbit.url },
  });
});
