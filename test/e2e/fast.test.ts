import { expect, onTestFinished, test } from 'vitest';
import '../support/bed/python.ts';
import { nothingHappens } from '../support/inbox.ts';
import { received, sender, setUpJobs } from '../support/jobs.ts';
import { NEWER_PATH, needsNewer, OLDEST_NODE } from '../support/newer.ts';
import { freePort } from '../support/ports.ts';
import { djangoProject, script } from '../support/probed.ts';
import { processesIn } from '../support/processes.ts';
import { PUPPET } from '../support/puppeteer.ts';
import { serve, virtualenv } from '../support/python.ts';
import { needsQueues } from '../support/queue.ts';
import { startRabbit } from '../support/rabbit.ts';
import { Rig } from '../support/rig.ts';

const CELERY = 'celery -A on_celery worker -l info --without-mingle --without-gossip';

test('one line for each worker says what it gets, and none warns of another flag', async (context) => {
  needsQueues(context);
  const { rig, start } = await setUpJobs('queues');
  rig.write('reworker.json', {
    fast: true,
    keep: ['kept'],
    workers: {
      worker: { command: 'celery -A on_celery worker' },
      beat: { command: 'celery -A on_celery beat -s ../schedule' },
      apart: { command: `${CELERY} -n apart`, overlap: false, preboot: false },
      script: { command: ['python', '-c', 'import time; time.sleep(999)'] },
      other: { command: 'sleep 999' },
      kept: { command: 'sleep 999' },
      step: { command: 'true', once: true },
    },
  });
  const reworker = start([]);
  for (const name of ['worker', 'beat', 'apart', 'script', 'other'])
    await reworker.next('booted', ({ worker }) => worker === name);
  const lines = reworker.seen('fast').map(({ worker, message }) => [worker, message]);
  const unknown = 'no overlap, since it is not known that two can run at once';
  expect(Object.fromEntries(lines)).toEqual({
    worker:
      "--fast: a prebooted spare · old and new runs overlap · Celery's --without-mingle saves another second",
    beat: '--fast: a prebooted spare · no overlap, since it runs a scheduler',
    apart: '--fast: a warm spare · no overlap',
    script: `--fast: a warm spare (and a prebooted one, if it runs Celery or Django) · ${unknown}`,
    other: `--fast: no spare, since sleep is not Python or Node, or wraps it · ${unknown}`,
  });
  expect([lines.length, reworker.seen('warning')]).toEqual([5, []]);
});

test('a worker that gains nothing has the environment that it has without the flag', async () => {
  const rig = new Rig();
  const environment = async (...flags) => {
    const reworker = rig.start([...flags, '--on-exit', 'exit', '--', 'env']);
    await reworker.ended();
    expect(reworker.seen('warning')).toEqual([]);
    return reworker.stdout.replace(/^REWORKER_MARK.*\n/m, '');
  };
  expect(await environment('--fast')).toBe(await environment());
});

test('on a Node that is too old for a spare, the first line says so', async (context) => {
  needsNewer(context);
  const rig = new Rig();
  const { reworker } = await rig.launch(['--fast'], { command: [OLDEST_NODE, PUPPET] });
  await reworker.next('booted');
  await reworker.stop();
  expect(reworker.seen('fast')[0].message).toMatch(/no spare, since .*Node 22\.15/);
  expect(reworker.seen('warning')).toEqual([]);
});

test.for([
  ['Redis', [], true],
  ['RabbitMQ', [], false],
  ['Redis', ['--no-overlap'], false],
])(
  'Celery on %s with %j finishes its job, and overlaps: %s',
  async ([broker, flags, overlaps], context) => {
    needsQueues(context, ...(broker === 'RabbitMQ' ? ['rabbitmq-server'] : []));
    const rabbit = broker === 'RabbitMQ' ? await startRabbit() : undefined;
    onTestFinished(() => rabbit?.close(), 60_000);
    const jobs = await setUpJobs('queues', rabbit && { BROKER_URL: rabbit.url });
    const { rig, queue } = jobs;
    const reworker = jobs.start(['--fast', ...flags, '--', ...CELERY.split(' ')]);
    const send = sender(jobs, 'on_celery');
    await send(1, true);
    await Promise.all([
      queue.reach('started', 1),
      reworker.next('booted'),
      reworker.next('watching'),
    ]);
    await received(rig, reworker, 1);
    rig.edit('rules.py', 'v1', 'v2');
    const waiting = await reworker.next('waiting');
    expect([waiting.holdsRestart, waiting.message.includes('--overlap')]).toEqual([
      !overlaps,
      false,
    ]);
    if (!overlaps) await queue.release();
    await reworker.next('booted');
    await send(2);
    if (overlaps) await queue.reach('done', 1).then(queue.release);
    expect((await queue.reach('done', 2)).sort()).toEqual(['1:v1', '2:v2']);
    expect([reworker.seen('exited'), reworker.seen('warning')]).toEqual([[], []]);
    expect(reworker.stderr).not.toMatch(/Traceback|RESOURCE_LOCKED/);
  },
);

test('a project whose own code cannot run twice stops overlapping after one try', async (context) => {
  needsQueues(context);
  const jobs = await setUpJobs('queues');
  const { rig, queue } = jobs;
  const listens = `import socket
from celery.signals import worker_init
worker_init.connect(lambda **_: listen(), weak=False)
def listen():
    global server
    try: server = socket.create_server(("127.0.0.1", ${await freePort()}))
    except OSError as error: raise SystemExit(error)`;
  rig.write('on_celery.py', `${rig.read('on_celery.py')}\n${listens}\n`);
  const reworker = jobs.start(['--fast', '--', ...CELERY.split(' ')]);
  await Promise.all([reworker.next('booted'), reworker.next('watching')]);
  await sender(jobs, 'on_celery')(1, true);
  await queue.reach('started', 1);
  rig.edit('rules.py', 'v1', 'v2');
  await reworker.next('exited').then(queue.release);
  await reworker.next('notice', ({ code }) => code === 'no-more-overlap');
  await reworker.next('booted');
  rig.edit('rules.py', 'v2', 'v3');
  await reworker.next('booted');
  expect(reworker.seen('exited')).toHaveLength(1);
});

test('a library that the very first save has dropped is in no later run', async (context) => {
  needsNewer(context);
  const main = (imports) => `${imports}\nrequire(${JSON.stringify(PUPPET)});`;
  const rig = new Rig({
    'app.py': 'v0',
    'node_modules/dropped/index.js': 'globalThis.isLoaded = true;',
    'main.cjs': main("require('dropped');"),
  });
  const options = { command: ['node', 'main.cjs'], env: { PATH: NEWER_PATH } };
  await rig.launch(['--fast'], options);
  await nothingHappens(400);
  rig.save('main.cjs', main(''));
  await rig.puppets.next();
  await nothingHappens(500);
  rig.change();
  expect(await (await rig.puppets.next()).run('globalThis.isLoaded ?? false')).toBe(false);
});

test('a save that cannot be prebooted is warm, even right after another', async (context) => {
  const { rig, reworker, save, spare } = await djangoProject(context, '', { mode: '--fast' });
  await Promise.all([spare(), reworker.next('warm', ({ preboot }) => !preboot)]);
  expect(await save()).toMatchObject({ prebooted: true });
  // A spare that is still booting may take a new constant, but none takes a file that is not Python.
  for (const rate of [1, 2]) {
    await nothingHappens();
    rig.save('rates.json', `${rate}`);
    const { pid } = await rig.puppets.next();
    const { warm, prebooted } = await reworker.next('started', (event) => event.pid === pid);
    expect([warm, prebooted]).toEqual([true, undefined]);
  }
  await reworker.stop();
  expect([processesIn(rig.dir), reworker.seen('warning')]).toEqual([[], []]);
});

test('a script of the project that passes a gate is prebooted, whatever its name', async (context) => {
  const { spare, save } = await djangoProject(context, '', { mode: '--fast', name: 'shop-server' });
  await spare();
  expect(await save()).toMatchObject({ prebooted: true });
});

test('a boot that is silent for over ten seconds is prebooted, with no warning', async (context) => {
  const boot = 'import os, time\nwhile not os.path.exists("../go"): time.sleep(0.05)';
  const duringBoot = async (rig, reworker) => {
    await reworker.next('booted');
    await nothingHappens(11_000);
    rig.write('../go', '');
  };
  const options = { mode: '--fast', ready: [], duringBoot };
  const { reworker, save, spare } = await djangoProject(context, boot, options);
  await spare();
  expect([(await save()).prebooted, reworker.seen('warning')]).toEqual([true, []]);
});

test('a Procfile line that begins with a variable gets its spare, and the variable', async () => {
  const rig = new Rig({
    'rules.py': 'V = 0',
    'main.py': `import os\n${script('json', 'rate=os.environ["RATE"]')}`,
  });
  const { python } = virtualenv(rig);
  rig.write('Procfile', `worker: RATE="$PORT a" PYTHONPATH=lib ${python} main.py\n`);
  const reworker = rig.start(['--fast', '--ready', '^up']);
  await Promise.all([rig.puppets.next(), reworker.next('watching'), reworker.next('warm')]);
  rig.save('rules.py', 'V = 1');
  const { rate, held } = await rig.puppets.next();
  expect([rate, held.includes('json'), reworker.seen('warning')]).toEqual(['5000 a', true, []]);
});

test('a Procfile line that begins with a variable can be debugged', async () => {
  const rig = new Rig({ Procfile: `worker: RATE=1 ${process.execPath} ${PUPPET}\n` });
  const reworker = rig.start(['--debug', `${await freePort()}`]);
  await reworker.next('debugger');
  expect(await (await rig.puppets.next()).run('process.env.RATE')).toBe('1');
});

test.for([
  ['a slow Python worker', 1.1, [], 1],
  ['a quick one', 0, [], 0],
  ['one that has a spare', 1.1, ['--warm'], 0],
])('--fast is suggested once after three restarts: %s', async ([, seconds, flags, lines]) => {
  const rig = new Rig({
    'app.py': 'v0',
    'main.py': `import time\ntime.sleep(${seconds})${serve()}`,
  });
  const command = [virtualenv(rig).python, 'main.py'];
  const { reworker } = await rig.launch(['--ready', '^up', ...flags], { command });
  const seen = [];
  for (let saves = 0; saves < 4; saves++) {
    await reworker.next('booted');
    seen.push(reworker.seen('notice').length);
    rig.change();
  }
  await reworker.next('booted');
  await reworker.stop();
  expect([seen.slice(0, 3), reworker.seen('notice').length]).toEqual([[0, 0, 0], lines]);
  if (lines) expect(reworker.seen('notice')[0].message).toMatch(/took \d.*With --fast/);
});
