import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { DetachingRig, stackOf } from '../support/detached.ts';
import { nothingHappens, until } from '../support/inbox.ts';
import { setUpJobs } from '../support/jobs.ts';
import { needsToWork } from '../support/needs.ts';
import { descendantsOf, isAlive, processesIn } from '../support/processes.ts';
import { cleanEnv } from '../support/project.ts';
import { needsQueues } from '../support/queue.ts';
import { WORKER, WORKER_LINE } from '../support/rig.ts';
import { openTerminal, REWORKER } from '../support/terminal.ts';

/** Each `blpop` returns when the job has run. Nothing here sleeps or polls. */
const SCRIPT = `
reworker() { ${REWORKER} "$@"; }
job() {
  celery -A shop call orders.tasks.process --queue orders --args "[$1]" >/dev/null
  redis-cli -u "$REDIS_URL" blpop done 40 | tail -n 1
}
python manage.py migrate >/dev/null
reworker --detach
cd orders/pricing
echo 'VERSION = "v2"' > rules.py
reworker status --wait >/dev/null
(cd ../..; job 1)
echo 'VERSION = (' > rules.py
reworker status --wait >/dev/null || echo "the wait gave $?"
reworker status orders
reworker logs orders --run > ../../../traceback
echo 'VERSION = "v3"' > rules.py
reworker status --wait >/dev/null
(cd ../..; job 2)
reworker quit`;

test('a script without a terminal takes Django and Celery from --detach to quit', async (context) => {
  needsQueues(context);
  const { rig, env } = await setUpJobs('shop');
  onTestFinished(() => void rig.cli(['quit', '--now']));
  // Beat's own jobs would be noted in the same list as the script's.
  rig.edit('shop/settings.py', '"schedule": 1.0', '"schedule": 9999.0');
  const { stdout } = await promisify(execFile)('setsid', ['-w', 'sh', '-ec', SCRIPT], {
    cwd: rig.dir,
    env: cleanEnv(env),
  });
  expect(processesIn(rig.dir)).toEqual([]);
  expect(stdout).toBe(`1:v2
the wait gave 1
orders  crashed with status 1 · 3 starts · SyntaxError: '(' was never closed
2:v3
`);
  const traceback = rig.read('../traceback');
  expect(traceback).toMatch(
    /^Traceback .*rules\.py", line 1\n.*^SyntaxError.*ended \(status 1\)/ms,
  );
  expect(traceback).not.toContain('ready.');
});

test('it outlives its terminal, reloads, and gives the worker the environment of the command', async (context) => {
  const rig = new DetachingRig();
  const terminal = await openTerminal(context, rig);
  onTestFinished(() => void rig.cli(['quit', '--now']));
  terminal.type(`env -0 > ../env; ${REWORKER} --detach -- ${WORKER_LINE}; echo "status=$?"\n`);
  const [, pid] = await terminal.see(/in the background as pid (\d+).*\s+status=0/);
  await terminal.close();
  const first = await rig.puppets.next();
  const given = rig
    .read('../env')
    .split('\0')
    .filter((each) => /^[^_]/.test(each));
  expect(Object.entries(first.env).map((each) => each.join('='))).toEqual(
    expect.arrayContaining(given),
  );
  expect(Object.keys(first.env).filter((name) => /REWORKER_DET|NODE_CHANNEL/.test(name))).toEqual(
    [],
  );
  expect(rig.change()).toBe((await rig.puppets.next()).source);
  expect([first.signals(), rig.status()[0].reworkerPid]).toEqual([['SIGTERM'], Number(pid)]);
});

test('of several that race, one starts the workers, and all return 0 after the boot', async () => {
  const rig = new DetachingRig(stackOf('a', 'b'));
  const results = Array.from({ length: 5 }, () => rig.start(['--detach', '--ready', '^up']));
  const workers = [await rig.puppets.next('a'), await rig.puppets.next('b')];
  await nothingHappens();
  expect(results.filter(({ hasEnded }) => hasEnded)).toEqual([]);
  for (const worker of workers) await worker.run('console.log("up")');
  expect(await Promise.all(results.map((each) => each.ended()))).toEqual([0, 0, 0, 0, 0]);
  expect(results.flatMap((each) => each.seen('notice').map(({ code }) => code)).sort()).toEqual([
    ...Array(4).fill('already-running'),
    'detached',
  ]);
  expect(rig.puppets.starts.all).toHaveLength(2);
});

test('no worker is started twice, also beside a reworker in the foreground', async () => {
  const rig = new DetachingRig(stackOf('a', 'b', 'c'));
  const foreground = rig.start(['--only', 'a']);
  await foreground.next('watching');
  const already = new RegExp(`already running as pid ${foreground.pid}, so nothing was started`);
  for (const words of [
    ['--only', 'a'],
    ['--', ...WORKER, 'a'],
  ]) {
    expect(await rig.command(['--detach', ...words])).toMatchObject({
      status: 0,
      stderr: expect.stringMatching(already),
    });
  }
  expect(await rig.command(['--detach'])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/runs some of these workers already, but not b, c/),
  });
  expect((await rig.command(['--detach', '--only', 'b'])).status).toBe(0);
  expect(rig.puppets.starts.all.map(({ argv }) => argv[0])).toEqual(['a', 'b']);

  const a = await rig.puppets.next('a');
  await a.run('console.error("TypeError: broken")');
  a.exit(3);
  await foreground.next('exited');
  expect(await rig.command(['--detach', '--only', 'a'])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/nothing was started\. But a is down: it ended with status 3/),
  });
});

test('right after an edit of the config, it still knows the workers', async () => {
  const rig = new DetachingRig(stackOf('a'));
  await rig.command(['--detach']);
  const workers = { a: { command: [...WORKER, 'a', 'edited'] }, b: { command: [...WORKER, 'b'] } };
  rig.save('reworker.json', { workers });
  expect((await rig.command(['--detach'])).status).toBe(0);
  const [a, b] = rig.status();
  expect([a, b]).toMatchObject([
    { starts: 2, booted: 'guess' },
    { starts: 1, booted: 'guess', reworkerPid: a.reworkerPid },
  ]);
});

test.for([
  [
    'a worker that crashes',
    { command: 'seq 100; echo "Error: no broker" >&2; exit 3' },
    /^bad \| 63\n.*bad is down: it ended with status 3, after "Error: no broker"/ms,
  ],
  [
    'one under onExit',
    { command: 'echo gone; exit 3', onExit: 'exit' },
    /^bad \| gone\n.*bad has ended with status 3/ms,
  ],
  [
    'a check that fails',
    { command: 'true', check: 'echo lint; false' },
    /^bad \| lint\n.*bad has failed its check/ms,
  ],
  ['one that ends well', { command: 'true' }, /ended with status 0\. If it is meant to end/],
  ['a missing program', { command: ['no-such-program'] }, /cannot run "no-such-program"/],
])('with %s it returns 1 with the last lines, and leaves only the logs', async ([, bad, said]) => {
  const workers = { good: { command: 'echo fine; exec sleep 999' }, bad };
  const rig = new DetachingRig({ 'app.py': '', 'reworker.json': { workers } });
  const { status, stderr } = await rig.command(['--detach']);
  expect([status, processesIn(rig.dir)]).toEqual([1, []]);
  expect(stderr).toMatch(said);
  expect(stderr).not.toMatch(/\| (fine|60)$/m);
  expect(rig.cli(['logs', 'bad']).stdout).toMatch(/reworker {2}bad: /);
});

test('under --log-format json, a failure is JSON too', async () => {
  const args = ['--detach', '--log-format', 'json', 'sh', '-c', 'echo oops; exit 3'];
  const { stderr } = await new DetachingRig().command(args);
  expect(stderr.trim().split('\n').map(JSON.parse).slice(-2)).toMatchObject([
    { type: 'output', text: 'oops' },
    { type: 'failure', message: expect.stringContaining('status 3') },
  ]);
});

test('status --wait has the errors that a script cannot see on the screen', async () => {
  const config = { command: WORKER, envFile: '.env' };
  const rig = new DetachingRig({ 'reworker.json': config, '.env': '' });
  await rig.command(['--detach']);
  rig.sh('rm .env');
  expect((await rig.command(['status', '--wait'])).stderr).toMatch(/\.env does not exist/);
  rig.write('.env', '');
  rig.save('reworker.json', { ...config, wacth: 1 });
  expect((await rig.command(['status', '--wait'])).stderr).toMatch(/unknown key "wacth"/);
});

test('bad usage is reported as without the flag', () => {
  const rig = new DetachingRig({ 'reworker.json': '{"wacth": 1}' });
  expect(rig.cli(['--detach'])).toMatchObject({ status: 2, stderr: rig.cli([]).stderr });
  expect(rig.cli(['--detach', 'status']).stderr).toContain('cannot go with "status"');
  expect(rig.cli(['quit', 'a']).stderr).toContain('"reworker stop"');
  expect(rig.cli(['logs', '--lines', '-1']).stderr).toContain('not a number of lines');
});

test("as a container's first process it refuses, since the container would end", (context) => {
  const via = ['unshare', '--pid', '--fork', '--mount-proc'];
  needsToWork(context, 'PID namespaces', ...via, 'true');
  expect(new DetachingRig().cli(['--detach', 'true'], { via })).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/^reworker: --detach would end this container.*\n$/),
  });
});

test('if the command is interrupted before the boot, the workers are stopped', async () => {
  const rig = new DetachingRig();
  const command = rig.start(['--detach', '--ready', 'never', '--', ...WORKER]);
  const worker = await rig.puppets.next();
  await command.stop('SIGINT');
  await until('all to end', () => processesIn(rig.dir).length === 0);
  expect(worker.signals()).toEqual(['SIGTERM']);
});

test('after a SIGKILL the job is finished, and only then does the next --detach start', async () => {
  const rig = new DetachingRig();
  const args = ['--detach', '-t', 'never', '--', ...WORKER];
  await rig.command(args);
  const old = await rig.puppets.next();
  await old.hold();
  process.kill(rig.status()[0].reworkerPid, 'SIGKILL');
  expect(await old.signalled()).toBe('SIGTERM');
  const next = rig.start(args);
  await next.printed(/waiting for another reworker in this folder, or for its workers/);
  expect(rig.puppets.starts.all).toHaveLength(1);
  old.exit();
  expect([await next.ended(), next.seen('warning'), isAlive(old.pid)]).toEqual([0, [], false]);

  const second = await rig.puppets.next();
  await second.hold();
  process.kill(rig.status()[0].reworkerPid, 'SIGKILL');
  const quit = rig.start(['quit'], { json: false });
  await quit.printed(/waiting for the current jobs/);
  second.exit();
  expect([await quit.ended(), processesIn(rig.dir)]).toEqual([0, []]);
});

test('quit waits for the current jobs and for the last process, and --now does not wait', async () => {
  const rig = new DetachingRig(stackOf('a', 'b'));
  await rig.command(['--detach', '-t', 'never']);
  const [a, b] = [await rig.puppets.next('a'), await rig.puppets.next('b')];
  await Promise.all([a.hold(), b.hold()]);
  const [{ reworkerPid }] = rig.status();
  const processes = [reworkerPid, ...descendantsOf(reworkerPid)];
  const quit = rig.start(['quit'], { json: false });
  await Promise.all([a.signalled(), b.signalled()]);
  a.exit();
  await nothingHappens();
  expect([quit.hasEnded, b.signals()]).toEqual([false, ['SIGTERM']]);
  expect(rig.cli(['quit', '--now']).status).toBe(0);
  expect(processes.filter(isAlive)).toEqual([]);
  expect(await quit.ended()).toBe(0);
  expect(rig.cli(['quit'])).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('no reworker is running'),
  });
});

test('a --detach during a quit starts afresh when that is over', async () => {
  const rig = new DetachingRig();
  const { reworker, first } = await rig.launch(['-t', 'never']);
  await first.hold();
  const quit = rig.command(['quit']);
  await first.signalled();
  const next = rig.command(['--detach', '--', ...WORKER]);
  await nothingHappens();
  expect(rig.puppets.starts.all).toHaveLength(1);
  first.exit(7);
  expect([await reworker.ended(), (await quit).status, (await next).status]).toEqual([7, 0, 0]);
  expect(rig.puppets.starts.all).toHaveLength(2);
});
