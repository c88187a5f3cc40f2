import { existsSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { Queue } from 'bullmq';
import { expect, onTestFinished, test } from 'vitest';
import { nothingHappens, until } from '../support/inbox.ts';
import { CELERY_PACKAGES, needs, PYTHON } from '../support/needs.ts';
import { isAlive, processesIn, stateOf } from '../support/processes.ts';
import { ROOT } from '../support/project.ts';
import { CELERY, CELERY_WORKER, startQueue } from '../support/queue.ts';
import { Rig } from '../support/rig.ts';

const ONE_AT_A_TIME = [...CELERY_WORKER, '-c', '1'];

const isIdle = (rig) => processesIn(rig.dir).every((pid) => stateOf(pid) === 'S');

/** Celery 5.2 can mishandle a signal that comes while it boots, receives or logs, so the saves wait for that to end. */
const received = (rig, reworker, tasks) =>
  until(
    `${tasks} tasks to be received`,
    () => reworker.stderr.match(/] received$/gm)?.length >= tasks && isIdle(rig),
    () => reworker.transcript(),
  );

async function setUp(fixture) {
  let reworker;
  const queue = await startQueue(() => reworker?.transcript());
  onTestFinished(() => queue.close());
  const rig = new Rig({}).copyFixture(fixture);
  const start = (args) => {
    reworker = rig.start(['-t', '60s', ...args], { env: queue.env });
    return reworker;
  };
  return { rig, queue, start };
}

/** Job 1 is in flight at the save, 2 to 8 are queued behind it, and 9 comes after the restart. */
async function reloadInMidJob({ rig, queue, reworker, send, module, settle = async () => {} }) {
  await send(1, true);
  await Promise.all([queue.reach('started', 1), reworker.next('watching'), reworker.next('started')]);
  for (let number = 2; number <= 8; number++) await send(number, false);
  await settle();
  rig.edit(module, 'v1', 'v2');
  await reworker.next('waiting');
  await queue.release();
  await reworker.next('started');
  await send(9, false);
  await queue.reach('done', 9);
  await reworker.stop();

  const done = await queue.list('done');
  expect(done.map((entry) => entry[0]).sort()).toEqual([...'123456789']);
  expect((await queue.list('started')).sort()).toEqual([...'123456789']);
  expect(done).toEqual(expect.arrayContaining(['1:v1', '9:v2']));
  expect([reworker.seen('started').length, reworker.seen('killing')]).toEqual([2, []]);
  expect(processesIn(rig.dir)).toEqual([]);
}

test.for([
  ['bare', ONE_AT_A_TIME],
  ['behind sh -c', ['sh', '-c', `${ONE_AT_A_TIME.join(' ')}; true`]],
  ['behind npm run', ['npm', 'run', 'worker']],
])('Celery prefork, %s, loses no job in a reload', async ([, command], context) => {
  needs(context, ...CELERY_PACKAGES);
  const { rig, queue, start } = await setUp('shop');
  rig.write('package.json', { scripts: { worker: ONE_AT_A_TIME.join(' ') } });
  const reworker = start(['--', ...command]);
  const send = (number, hold) => queue.sendTask([number, hold]);
  // One in hand and four prefetched; the rest stay in Redis.
  const settle = () => received(rig, reworker, 5);
  await reloadInMidJob({ rig, queue, reworker, send, settle, module: 'orders/pricing/rules.py' });
  expect(reworker.stderr).not.toMatch(/npm (error|ERR)/);
});

test('RQ loses no job in a reload', async (context) => {
  needs(context, 'redis-server', 'python3-rq');
  const { rig, queue, start } = await setUp('rq');
  const enqueue =
    'import sys, redis, rq; rq.Queue(connection=redis.from_url(sys.argv[1])).enqueue("app.jobs.process", int(sys.argv[2]), sys.argv[3] == "true")';
  const send = (number, hold) => rig.sh(`${PYTHON} -c '${enqueue}' ${queue.env.REDIS_URL} ${number} ${hold}`);
  await reloadInMidJob({
    rig,
    queue,
    reworker: start(['--', PYTHON, 'worker.py']),
    send,
    module: 'app/pricing/rules.py',
  });
});

test('BullMQ loses no job in a reload', async (context) => {
  needs(context, 'redis-server');
  const { rig, queue, start } = await setUp('bullmq');
  symlinkSync(join(ROOT, 'node_modules'), rig.path('node_modules'));
  const orders = new Queue('orders', { connection: queue.redis });
  const send = (number, hold) => orders.add('order', { number, hold });
  await reloadInMidJob({ rig, queue, reworker: start(['--', 'node', 'worker.js']), send, module: 'pricing/rules.js' });
  await orders.close();
});

test('at the deadline Celery gets SIGQUIT, so that its prefetched tasks return to the queue', async (context) => {
  needs(context, ...CELERY_PACKAGES);
  const { rig, queue, start } = await setUp('shop');
  const reworker = start(['-t', '2s', '--', ...ONE_AT_A_TIME]);
  for (const number of [1, 2, 3]) await queue.sendTask([number, number === 1]);
  await queue.reach('started', 1);
  await received(rig, reworker, 3);
  rig.edit('orders/pricing/rules.py', 'v1', 'v2');
  expect((await queue.reach('done', 2)).sort()).toEqual(['2:v2', '3:v2']);
  expect(reworker.seen('signalled').map(({ signal }) => signal)).toEqual(['SIGTERM', 'SIGQUIT']);
});

test('celery multi start reloads with no duplicate and no loop', async (context) => {
  needs(context, ...CELERY_PACKAGES);
  const { rig, queue, start } = await setUp('shop');
  const options = ['-A', 'shop', '-c', '1', '-l', 'info', '--pidfile=%n.pid', '--logfile=%n.log', '--without-mingle'];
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
  needs(context, ...CELERY_PACKAGES);
  const { rig, queue, start } = await setUp('shop');
  const reworker = start(['--', ...CELERY, 'beat']);
  await queue.reach('mail', 1);
  rig.edit('shop/settings.py', '"queue": "mail"', '"queue": "letters"');
  await queue.reach('letters', 2);
  expect(processesIn(rig.dir).sort()).toEqual([reworker.pid, reworker.seen('started')[1].pid].sort());
  expect(reworker.seen('restarting')).toHaveLength(1);
});

test('two queues and beat from one config: a save reloads the right ones, and Ctrl-C leaves nothing', async (context) => {
  needs(context, ...CELERY_PACKAGES);
  const { rig, queue, start } = await setUp('shop');
  rig.sh(`${PYTHON} manage.py migrate`);
  const reworker = start([]);
  const ready = (...names) => Promise.all(names.map((name) => reworker.next('ready', ({ worker }) => worker === name)));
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
