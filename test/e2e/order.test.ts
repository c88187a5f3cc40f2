// `needs`, `once`, `reworker stop`, and a Procfile's server.
import { chmodSync } from 'node:fs';
import { expect, test } from 'vitest';
import { nothingHappens } from '../support/inbox.ts';
import { needs } from '../support/needs.ts';
import { freePort } from '../support/ports.ts';
import { isAlive } from '../support/processes.ts';
import { Rig, WORKER } from '../support/rig.ts';

const worker = (name, keys = {}) => ({ command: [...WORKER, name], ...keys });
const MIGRATING = {
  jobs: worker('jobs', { needs: 'migrate' }),
  migrate: worker('migrate', { once: true, watch: 'migrations' }),
};

async function launch(workers, flags = [], keys = {}) {
  const rig = new Rig({
    'app.py': 'v0',
    'migrations/1.py': '',
    'reworker.json': { ...keys, workers },
  });
  const reworker = rig.start(flags);
  await reworker.next('watching');
  const startsOf = (name) =>
    reworker.seen('started').filter((event) => event.worker === name).length;
  return { rig, reworker, startsOf, next: (role) => rig.puppets.next(role) };
}

async function migrated(keys = {}) {
  const stack = await launch(MIGRATING, [], keys);
  (await stack.next('migrate')).exit(0);
  return { ...stack, jobs: await stack.next('jobs') };
}

test('a worker starts when those that it needs are ready, and they stop after it', async () => {
  const { reworker, next, startsOf } = await launch({
    jobs: worker('jobs', { needs: ['cache'] }),
    cache: worker('cache', { needs: ['db'], ready: 'up' }),
    db: worker('db', { ready: 'up' }),
  });
  const db = await next('db');
  expect(await reworker.next('needs', ({ worker }) => worker === 'jobs')).toMatchObject({
    workers: ['db', 'cache'],
  });
  expect(startsOf('cache')).toBe(0);
  await db.run('console.log("up")');
  const cache = await next('cache');
  expect(startsOf('jobs')).toBe(0);
  await cache.run('console.log("up")');
  const jobs = await next('jobs');
  await Promise.all([jobs.hold(), cache.hold()]);
  const ended = reworker.stop();
  for (const [leaving, staying] of [
    [jobs, cache],
    [cache, db],
  ]) {
    await leaving.signalled();
    await nothingHappens(300);
    expect(staying.signals()).toEqual([]);
    leaving.exit(0);
  }
  expect([await ended, db.signals()]).toEqual([0, ['SIGTERM']]);
});

test('a save that both count runs the step, and then restarts the worker once', async () => {
  const { rig, reworker, next, jobs, startsOf } = await migrated({ onExit: 'exit' });
  rig.save('migrations/2.py', '');
  const step = await next('migrate');
  await nothingHappens(300);
  expect(jobs.signals()).toEqual([]);
  step.exit(0);
  await next('jobs');
  rig.change();
  await next('jobs');
  expect(rig.cli(['status', '--wait']).stdout).toMatch(
    /^jobs +running.*3 starts\nmigrate +done · 2 starts\n$/,
  );
  expect([startsOf('jobs'), reworker.hasEnded]).toEqual([3, false]);
});

test("a step's own files restart the workers that need it, though they do not watch those", async () => {
  const { rig, reworker, next } = await migrated({ watch: 'app.py' });
  rig.save('migrations/2.py', '');
  (await next('migrate')).exit(0);
  await next('jobs');
  expect(reworker.seen('restarting')).toMatchObject([
    { worker: 'migrate' },
    { worker: 'jobs', cause: 'step' },
  ]);
});

test('after a step that fails the workers stay as they are, also through a save, and each time a line says so', async () => {
  const { rig, reworker, next, jobs } = await migrated();
  rig.save('migrations/2.py', 'bad');
  (await next('migrate')).exit(3);
  const failed = await reworker.next('exited', ({ status }) => status === 3);
  expect(failed).toMatchObject({
    neededBy: ['jobs'],
    message: expect.stringMatching(/jobs stays as it is/),
  });
  rig.change();
  const waiting = await reworker.next('needs', ({ down }) => down.length > 0);
  expect(waiting).toMatchObject({ level: 'warn', down: ['migrate'], stalePid: jobs.pid });
  expect(rig.cli(['status']).stdout).toMatch(/jobs +waiting as pid \d+ · OLD CODE/);
  expect(rig.cli(['status', '--wait', 'jobs'])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/migrate is down: it ended with status 3/),
  });
  expect(jobs.signals()).toEqual([]);
  rig.save('migrations/2.py', 'good');
  (await next('migrate')).exit(0);
  expect((await next('jobs')).source).toBe('v1');
});

test('a save lets a running step finish, and runs it again before the workers start', async () => {
  const { rig, next, startsOf } = await launch(MIGRATING);
  const first = await next('migrate');
  rig.save('migrations/2.py', '');
  await nothingHappens();
  expect(first.signals()).toEqual([]);
  first.exit(0);
  const second = await next('migrate');
  expect(startsOf('jobs')).toBe(0);
  second.exit(0);
  await next('jobs');
});

test('a step that leaves a daemon is done all the same', async () => {
  const { next } = await launch(MIGRATING);
  const step = await next('migrate');
  await step.run('puppet.daemon("left")');
  const daemon = await next('left');
  step.exit(0);
  await Promise.all([next('jobs'), daemon.gone()]);
});

test('steps in a chain run in order, and the worker at its end restarts once', async () => {
  const { rig, next, startsOf } = await launch({
    jobs: worker('jobs', { needs: ['migrate', 'install'] }),
    migrate: worker('migrate', { once: true, needs: 'install', watch: 'migrations' }),
    install: worker('install', { once: true, watch: 'app.py' }),
  });
  for (const round of [1, 2]) {
    if (round === 2) rig.change();
    (await next('install')).exit(0);
    const step = await next('migrate');
    expect(startsOf('jobs')).toBe(round - 1);
    step.exit(0);
    await next('jobs');
  }
  expect(rig.cli(['status', '--wait', 'jobs']).stdout).toMatch(/2 starts/);
});

test('--only brings along what is needed', async () => {
  const { reworker } = await launch({ ...MIGRATING, other: worker('other') }, ['--only', 'jobs']);
  expect(reworker.seen('config')[0].workers).toEqual(['jobs', 'migrate']);
});

test.each([
  [
    'reworker.json',
    '{"workers": {\n"a": {"command": "x",\n"needs": "bb"}, "b": {"command": "x"}}}',
    /json:3:1: workers.a.needs: there is no worker "bb"/,
  ],
  ['reworker.json', '{"workers": {"a": {"command": "x",\n"needs": "a"}}}', /json:2:1: .*a needs a/],
  [
    'pyproject.toml',
    '[tool.reworker.workers.a]\ncommand = "x"\nneeds = ["b"]\n[tool.reworker.workers.b]\ncommand = "x"\nneeds = ["a"]',
    /toml:6:1: workers.b.needs: a needs b needs a/,
  ],
])('an unknown name or a cycle in %s is an error with its line', (file, text, message) => {
  expect(new Rig({ [file]: text }).cli([])).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(message),
  });
});

test('stop ends a worker gracefully, saves and steps leave it stopped, and restart brings it back', async () => {
  const { rig, reworker, next, jobs, startsOf } = await migrated();
  await jobs.hold();
  const client = rig.start(['stop', 'jobs'], { json: false });
  expect(await jobs.signalled()).toBe('SIGTERM');
  await nothingHappens(300);
  expect(client.hasEnded).toBe(false);
  jobs.exit(0);
  expect([await client.ended(), client.stdout, isAlive(jobs.pid)]).toEqual([
    0,
    'jobs  stopped · 1 start\n',
    false,
  ]);
  rig.change();
  rig.save('migrations/2.py', '');
  (await next('migrate')).exit(0);
  expect(rig.cli(['status', '--wait', 'migrate']).status).toBe(0);
  expect(rig.cli(['status', '--wait'])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/jobs is stopped/),
  });
  expect([startsOf('jobs'), reworker.seen('stop-requested').length]).toEqual([1, 1]);
  rig.cli(['restart', 'jobs']);
  expect((await next('jobs')).source).toBe('v1');
});

test('stop without names goes in reverse', async () => {
  const { rig, next } = await launch({ db: worker('db'), jobs: worker('jobs', { needs: 'db' }) });
  const [db, jobs] = [await next('db'), await next('jobs')];
  await jobs.hold();
  const client = rig.start(['stop'], { json: false });
  await jobs.signalled();
  await nothingHappens(300);
  expect(db.signals()).toEqual([]);
  jobs.exit(0);
  expect([await client.ended(), isAlive(db.pid)]).toEqual([0, false]);
});

test.each(['stop', 'logs', 'quit'])('a program named %s on PATH still runs', (name) => {
  const rig = new Rig({ [`bin/${name}`]: '#!/bin/sh\necho "the program got $1"' });
  chmodSync(rig.path(`bin/${name}`), 0o755);
  const env = { PATH: `${rig.path('bin')}:${process.env.PATH}` };
  expect(rig.cli(['--on-exit', 'exit', name, 'now'], { env }).stdout).toBe('the program got now\n');
});

test("a worker that connects once comes up though its Procfile's Redis takes 3 s", async (context) => {
  needs(context, 'redis-server');
  const port = await freePort();
  const Procfile = `redis: sleep 3; exec redis-server --bind 127.0.0.1 --port ${port} --save ''
worker: redis-cli -p ${port} ping && exec sleep 100`;
  const reworker = new Rig({ Procfile }).start([]);
  await reworker.printed(/worker \| PONG/);
  expect(reworker.seen('exited')[0]).toMatchObject({
    worker: 'worker',
    next: 'restart',
    delayMs: 250,
  });
});

test.for([
  ['is given up after 10 s', 'redis: sleep 100; redis-server\n', true],
  ['is not tried again without a known server', 'other: sleep 100\n', false],
])('a worker that keeps failing %s', async ([, other, isRetried]) => {
  const reworker = new Rig({ Procfile: `${other}worker: false` }).start([]);
  const last = await reworker.next('exited', ({ next }) => next === 'wait');
  const sinceLaunchMs = last.time - reworker.seen('config')[0].time;
  expect(reworker.seen('exited').length > 1).toBe(isRetried);
  if (isRetried) expect(sinceLaunchMs).toBeGreaterThan(9000);
});
