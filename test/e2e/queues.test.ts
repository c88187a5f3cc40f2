import { existsSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { Queue } from 'bullmq';
import { expect, test } from 'vitest';
import { bin } from '../support/bed/python.ts';
import { nothingHappens, until } from '../support/inbox.ts';
import { isIdle, received, reloadInMidJob, setUpJobs } from '../support/jobs.ts';
import { needs } from '../support/needs.ts';
import { NEWER_PATH, needsNewer } from '../support/newer.ts';
import { isAlive, processesIn } from '../support/processes.ts';
import { ROOT } from '../support/project.ts';
import { CELERY, CELERY_WORKER, needsQueues } from '../support/queue.ts';
import { Rig } from '../support/rig.ts';

const ONE_AT_A_TIME = [...CELERY_WORKER, '-c', '1'];

const PYTHON = bin('python');

test.for([
  ['behind sh -c', ['sh', '-c', `${ONE_AT_A_TIME.join(' ')}; true`]],
  ['behind npm run', ['npm', 'run', 'worker']],
])('Celery prefork, %s, loses no job in a reload', async ([, command], context) => {
  needsQueues(context);
  const { rig, queue, start } = await setUpJobs('shop');
  rig.write('package.json', { scripts: { worker: ONE_AT_A_TIME.join(' ') } });
  const reworker = start(['--', ...command]);
  const send = (number, hold) => queue.sendTask([number, hold]);
  // One in hand and four prefetched; the rest stay in Redis.
  const settle = () => received(rig, reworker, 5);
  await reloadInMidJob({ rig, queue, reworker, send, settle, module: 'orders/pricing/rules.py' });
  expect(reworker.stderr).not.toMatch(/npm (error|ERR)/);
});

test.for([
  ['a reload', false],
  ['a reload to a spare', true],
])('BullMQ loses no job in %s', async ([, isWarm], context) => {
  needs(context, 'redis-server');
  if (isWarm) needsNewer(context);
  const { rig, queue, start } = await setUpJobs('bullmq', isWarm ? { PATH: NEWER_PATH } : {});
  symlinkSync(join(ROOT, 'node_modules'), rig.path('node_modules'));
  const orders = new Queue('orders', { connection: queue.redis });
  const send = (number, hold) => orders.add('order', { number, hold });
  const reworker = start([...(isWarm ? ['--warm'] : []), '--', 'node', 'worker.js']);
  if (isWarm) await reworker.next('warm');
  const { killInMs } = await reloadInMidJob({
    rig,
    queue,
    reworker,
    send,
    module: 'pricing/rules.js',
  });
  expect(killInMs).toBeGreaterThan(50_000);
  expect(reworker.seen('started')[1].warm ?? false).toBe(isWarm);
  await orders.close();
});

test('a BullMQ worker with no handler gets one warning, with the fix', async (context) => {
  needs(context, 'redis-server');
  const { rig, queue, start } = await setUpJobs('bullmq');
  symlinkSync(join(ROOT, 'node_modules'), rig.path('node_modules'));
  rig.edit('worker.js', "['SIGTERM', 'SIGINT']", '[]');
  rig.edit('package.json', '"private"', '"scripts": { "start": "node worker.js" }, "private"');
  const orders = new Queue('orders', { connection: queue.redis });
  const reworker = start(['--', 'npm', 'start']);
  await reworker.next('watching');
  for (const number of [1, 2]) {
    await orders.add('order', { number, hold: true });
    await queue.reach('started', number);
    rig.edit('pricing/rules.js', /v\d/, `v${number + 1}`);
    await reworker.next('stopped');
  }
  await Promise.all([reworker.stop(), orders.close()]);
  expect(reworker.seen('warning')).toMatchObject([
    {
      code: 'no-signal-handler',
      message: expect.stringMatching(/died of SIGTERM.*bullmq.*await worker\.close\(\)/),
    },
  ]);
});

test.for([
  [
    'a Node worker that depends on no queue',
    {},
    ['node', '-e', 'console.log("up"); setInterval(() => {}, 1000)'],
  ],
  ['a worker that is not Node', { bullmq: '6' }, ['sh', '-c', 'echo up; exec sleep 100']],
])('%s may die of its signal in silence', async ([, dependencies, command]) => {
  const rig = new Rig({ 'package.json': { dependencies } });
  const reworker = rig.start(['--', ...command]);
  await reworker.printed(/^up$/m);
  expect([await reworker.stop(), reworker.seen('warning')]).toEqual([143, []]);
});

test('celery multi start reloads with no duplicate and no loop', async (context) => {
  needsQueues(context);
  const { rig, queue, start } = await setUpJobs('shop');
  const options = [
    '-A',
    'shop',
    '-c',
    '1',
    '-l',
    'info',
    '--pidfile=%n.pid',
    '--logfile=%n.log',
    '--without-mingle',
  ];
  const reworker = start(['--', PYTHON, '-m', 'celery', 'multi', 'start', 'a', 'b', ...options]);
  await queue.sendTask([1, true]);
  await queue.reach('started', 1);
  const boots = (log) => existsSync(rig.path(log)) && rig.read(log).match(/ ready\.$/gm)?.length;
  const booted = (times) =>
    until('both nodes', () => boots('a.log') === times && boots('b.log') === times && isIdle(rig));
  await booted(1);
  const before = ['a.pid', 'b.pid'].map((file) => Number(rig.read(file)));
  rig.edit('orders/pricing/rules.py', 'v1', 'v2');
  await reworker.next('waiting');
  await queue.release();
  await reworker.next('stopped');
  expect(before.filter(isAlive)).toEqual([]);
  await queue.sendTask([2]);
  expect(await queue.reach('done', 2)).toEqual(['1:v1', '2:v2']);
  await booted(2);
  await nothingHappens();
  expect([reworker.seen('started').length, reworker.seen('exited')]).toEqual([2, []]);
  await reworker.stop();
  expect(processesIn(rig.dir)).toEqual([]);
});

test('celery beat reloads with no duplicate, and its schedule file causes no loop', async (context) => {
  needsQueues(context);
  const { rig, queue, start } = await setUpJobs('shop');
  const reworker = start(['--', ...CELERY, 'beat']);
  await queue.reach('mail', 1);
  rig.edit('shop/settings.py', '"queue": "mail"', '"queue": "letters"');
  await queue.reach('letters', 2);
  expect(processesIn(rig.dir).sort()).toEqual(
    [reworker.pid, reworker.seen('started')[1].pid].sort(),
  );
  expect(reworker.seen('restarting')).toHaveLength(1);
});

test('two queues and beat from one config: a save reloads the right ones, and Ctrl-C leaves nothing', async (context) => {
  needsQueues(context);
  const { rig, queue, start } = await setUpJobs('shop');
  rig.sh(`${PYTHON} manage.py migrate`);
  const reworker = start([]);
  const ready = (...names) =>
    Promise.all(names.map((name) => reworker.next('ready', ({ worker }) => worker === name)));
  const starts = () =>
    reworker
      .seen('started')
      .map(({ worker }) => worker)
      .sort();
  await ready('orders', 'mail', 'beat');
  await queue.reach('digests', 1);

  await queue.sendTask([1, true]);
  await queue.reach('started', 1);
  rig.edit('orders/pricing/rules.py', 'v1', 'v2');
  await reworker.next('waiting', ({ worker }) => worker === 'orders');
  await queue.sendTask([2], 'mail.tasks.send');
  await queue.reach('done', 1);
  await queue.release();
  await ready('orders');
  expect(starts()).toEqual(['beat', 'mail', 'orders', 'orders']);

  await queue.sendTask([3, true], 'mail.tasks.send');
  await queue.reach('started', 3);
  rig.edit('shop/settings.py', 'for-tests-only', 'changed');
  await reworker.next('waiting', ({ worker }) => worker === 'mail');
  await queue.release();
  await ready('orders', 'mail', 'beat');
  await queue.sendTask([4]);
  await queue.reach('done', 4);
  await queue.reach('digests', (await queue.list('digests')).length + 2);

  await reworker.stop('SIGINT');
  expect((await queue.list('done')).sort()).toEqual(['1:v1', '2:v1', '3:v1', '4:v2']);
  expect(starts()).toEqual(['beat', 'beat', 'mail', 'mail', 'orders', 'orders', 'orders']);
  expect(reworker.stderr).toMatch(/^orders \| .*ready\.$/m);
  expect(processesIn(rig.dir)).toEqual([]);
});

test('restart --now sends celery beat no SIGQUIT, for which it has no handler', async (context) => {
  needsQueues(context);
  const { rig, queue, start } = await setUpJobs('shop');
  const reworker = start(['--', ...CELERY, 'beat']);
  await queue.reach('mail', 1);
  rig.cli(['restart', '--now']);
  await reworker.next('stopped');
  expect(reworker.seen('signalled').map(({ signal }) => signal)).not.toContain('SIGQUIT');
});
