// What goes wrong for reworker itself: its helpers are killed, or the machine runs short of something.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { openSync, readdirSync, rmSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { nothingHappens, until } from '../support/inbox.ts';
import { needs, needsToWork } from '../support/needs.ts';
import { script, underWarm } from '../support/probed.ts';
import { childLike, isAlive, processesIn, stateOf } from '../support/processes.ts';
import { virtualenv } from '../support/python.ts';
import { Rig, WORKER, WORKER_LINE, withoutKoffi } from '../support/rig.ts';
import { openTerminal, REWORKER } from '../support/terminal.ts';

const STACK_TRACE = /^\s+at .*:\d+/m;
const GUARDIAN = /exec "\$(NODE|1)"/;
const twoWorkers = () =>
  new Rig({
    'app.py': 'v0',
    'reworker.json': {
      workers: { a: { command: [...WORKER, 'a'] }, b: { command: [...WORKER, 'b'] } },
    },
  });

test('a guardian that gets no CPU while 50 workers reload still stops them all', async () => {
  const names = Array.from({ length: 50 }, (_, index) => `w${index}`);
  const workers = Object.fromEntries(names.map((name) => [name, { command: ['sleep', '60'] }]));
  const rig = new Rig({ 'app.py': 'v0', 'reworker.json': { workers } });
  const reworker = rig.start([]);
  await reworker.next('watching');
  const guardian = childLike(reworker.pid, GUARDIAN);
  process.kill(guardian, 'SIGSTOP');
  rig.change();
  await until('the reload', () => reworker.seen('started').length === 100);
  reworker.child.kill('SIGKILL');
  process.kill(guardian, 'SIGCONT');
  await until('all to end', () => processesIn(rig.dir).length === 0);
});

test.each(['SIGKILL', 'SIGTERM', 'SIGSTOP'])(
  'a guardian that has had %s is back at its post',
  async (signal) => {
    const { reworker, first } = await new Rig().launch();
    const guardian = childLike(reworker.pid, GUARDIAN);
    process.kill(guardian, signal);
    await nothingHappens(100);
    await until('a guardian that waits', () => stateOf(childLike(reworker.pid, GUARDIAN)) === 'S');
    reworker.child.kill('SIGKILL');
    expect(await first.signalled()).toBe('SIGTERM');
  },
);

test('without koffi, the guardian has its plans from a temporary file', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch([], { env: withoutKoffi(rig) });
  reworker.child.kill('SIGKILL');
  expect(await first.signalled()).toBe('SIGTERM');
});

test('a folder that cannot be read for want of descriptors is read when there are some', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch();
  limitDescriptors(reworker.pid, 3);
  rig.save('new/a.py', '1');
  await reworker.next('warning', ({ message }) =>
    /cannot read the watched folders: no file descriptors/.test(message),
  );
  limitDescriptors(reworker.pid, 1024);
  expect([await first.signalled(), (await reworker.next('restarting')).changes]).toMatchObject([
    'SIGTERM',
    [{ path: 'new/a.py' }],
  ]);
});

test('a stopped guardian does not keep reworker from ending', async () => {
  const { reworker } = await new Rig().launch();
  const guardian = childLike(reworker.pid, GUARDIAN);
  process.kill(guardian, 'SIGSTOP');
  onTestFinished(() => void (isAlive(guardian) && process.kill(guardian, 'SIGCONT')));
  expect([await reworker.stop(), isAlive(guardian)]).toEqual([0, false]);
});

test('a spare sleeps with the rest at Ctrl-Z', async (context) => {
  const rig = new Rig({ 'main.py': script('lib'), 'rules.py': 'V = 0' });
  const { python } = virtualenv(rig, { 'lib.py': '' });
  const terminal = await openTerminal(context, rig);
  terminal.type(`${REWORKER} -v --warm --ready ^up ${python} main.py\n`);
  const [, pid] = await terminal.see(/the spare, pid (\d+), is warm/);
  terminal.type('\x1a');
  await terminal.see(/prompt> /);
  await until('the spare to sleep', () => stateOf(pid) === 'T');
  terminal.type('fg\n');
  await until('the spare to wake', () => stateOf(pid) === 'S');
});

test('a spare ends at "reworker stop", and the next comes after a restart', async () => {
  const { rig, reworker } = await underWarm({ 'lib.py': '' }, { 'main.py': script('lib') });
  const { pid } = await reworker.next('warm');
  expect([rig.cli(['stop']).status, isAlive(pid)]).toEqual([0, false]);
  await nothingHappens();
  expect(processesIn(rig.dir)).toEqual([reworker.pid]);
  rig.cli(['restart']);
  expect((await reworker.next('warm')).pid).not.toBe(pid);
});

test.each([[[]], [['status']], [['explain']]])(
  'in a deleted folder, reworker %j says so in one line',
  (words) => {
    const rig = new Rig();
    const via = ['sh', '-c', 'mkdir gone && cd gone && rmdir ../gone && exec "$@"', 'sh'];
    const { stderr, status } = rig.cli(words, { via });
    expect([stderr, status]).toEqual([
      expect.stringMatching(/^reworker: the working folder has been deleted.*\n$/),
      1,
    ]);
  },
);

test('a project that is deleted under reworker gets one line, and its worker again when it is back', async () => {
  const rig = new Rig();
  const { reworker } = await rig.launch();
  rmSync(rig.dir, { recursive: true });
  expect((await reworker.next('failure')).message).toMatch(/working folder.*is gone/);
  const saved = rig.change();
  expect((await rig.puppets.next()).source).toBe(saved);
  expect([await reworker.stop(), reworker.stderr]).toEqual([
    0,
    expect.not.stringMatching(STACK_TRACE),
  ]);
});

const limitDescriptors = (pid, most) =>
  execFileSync('prlimit', ['--pid', String(pid), `--nofile=${most}:`]);

test.each([
  [
    'every one is in use',
    (pid) =>
      readdirSync(`/proc/${pid}/fd`)
        .map(Number)
        .sort((a, b) => a - b)
        .findIndex((fd, at, all) => all[at + 1] !== fd + 1) + 1,
  ],
  ['there is not even one to give up', () => 3],
])(
  'with no file descriptors, since %s, the workers come back when there are some',
  async (_, limitOf) => {
    const rig = twoWorkers();
    const reworker = rig.start([]);
    const [first] = await Promise.all([
      rig.puppets.next('a'),
      rig.puppets.next('b'),
      reworker.next('watching'),
    ]);
    await first.hold();
    limitDescriptors(reworker.pid, limitOf(reworker.pid));
    await nothingHappens(1200);
    const saved = rig.change();
    await first.signalled();
    await nothingHappens();
    expect(reworker.seen('started').filter(({ worker }) => worker === 'a')).toHaveLength(1);
    limitDescriptors(reworker.pid, 3);
    first.exit();
    await reworker.next(
      'failure',
      ({ worker, message }) => worker === 'a' && /no file descriptors.*ulimit -n/.test(message),
    );
    await nothingHappens(1000);
    limitDescriptors(reworker.pid, 1024);
    for (const name of ['a', 'b']) expect((await rig.puppets.next(name)).source).toBe(saved);
    expect([
      reworker.seen('failure').filter(({ worker }) => worker === 'a').length,
      first.signals(),
    ]).toEqual([1, ['SIGTERM']]);
    expect([await reworker.stop(), reworker.stderr]).toEqual([
      0,
      expect.not.stringMatching(STACK_TRACE),
    ]);
    expect(processesIn(rig.dir)).toEqual([]);
  },
);

test('with too few file descriptors for all workers, the others run, and none is left at the end', async () => {
  const names = Array.from({ length: 20 }, (_, index) => `w${index}`);
  const workers = Object.fromEntries(names.map((name) => [name, { command: ['sleep', '60'] }]));
  const rig = new Rig({ 'app.py': 'v0', 'reworker.json': { workers } });
  const reworker = rig.start([], { via: ['prlimit', '--nofile=48:48'] });
  await Promise.all([reworker.next('failure'), reworker.next('watching')]);
  rig.change();
  await reworker.next('stopped');
  await nothingHappens(1000);
  expect(processesIn(rig.dir).length).toBeGreaterThan(3);
  await reworker.stop();
  expect([reworker.stderr, processesIn(rig.dir)]).toEqual([
    expect.not.stringMatching(STACK_TRACE),
    [],
  ]);
});

test('a spawn that fails with EAGAIN under --overlap is tried again, with one line', async (context) => {
  needs(context, 'strace');
  needsToWork(context, 'tracing', 'strace', '-o', '/dev/null', 'true');
  const rig = new Rig();
  const { reworker } = await rig.launch(['--overlap']);
  const forks = 'clone,clone3,fork,vfork';
  const strace = spawn('strace', [
    '-p',
    reworker.pid,
    '-e',
    `trace=${forks}`,
    '-e',
    `inject=${forks}:error=EAGAIN`,
  ]);
  onTestFinished(() => void strace.kill());
  let trace = '';
  strace.stderr.on('data', (chunk) => {
    trace += chunk;
  });
  await until('strace to attach', () => trace.includes('attached'));
  const saved = rig.change();
  await until(
    'a third try',
    () => trace.match(/INJECTED/g)?.length >= 3,
    () => reworker.transcript(),
  );
  strace.kill();
  await once(strace, 'exit');
  expect((await rig.puppets.next()).source).toBe(saved);
  expect(reworker.seen('failure')).toMatchObject([
    { message: expect.stringMatching(/no more processes.*Trying again/) },
  ]);
});

test('output that meets a full disk is dropped with one line, and the workers run on', async () => {
  const rig = twoWorkers();
  const reworker = rig.start([], { stdio: ['ignore', openSync('/dev/full', 'w'), 'pipe'] });
  const [first] = await Promise.all([rig.puppets.next('a'), reworker.next('watching')]);
  await first.run('console.log("x".repeat(1e6))');
  expect((await reworker.next('warning')).message).toMatch(
    /output is being lost, since the disk is full/,
  );
  rig.change();
  await (await rig.puppets.next('a')).run('console.log("more")');
  expect([await reworker.stop(), reworker.seen('warning').length]).toEqual([0, 1]);
});

test.for([true, false])(
  'with every temporary folder full, the worker starts cold; guarded by way of koffi: %s',
  async (hasKoffi, context) => {
    const rig = new Rig({ 'main.py': script('json'), 'rules.py': 'V = 0' });
    const { python } = virtualenv(rig);
    // The project stays where it is, as a mount of its own on the full /tmp.
    const fill = `exec 9<"$0"
for folder in /dev/shm /tmp; do mount -t tmpfs -o size=4k none $folder; echo > $folder/filler; done
mkdir -p "$0"; mount --no-canonicalize --bind /proc/self/fd/9 "$0"; exec 9<&-; cd "$0/project"; exec env TMPDIR=/tmp "$@"`;
    const via = ['unshare', '-Urm', 'sh', '-ec', fill, rig.scratch];
    needsToWork(
      context,
      'a full /tmp beside the checkout',
      ...via,
      'test',
      '-e',
      import.meta.filename,
    );
    const { reworker } = await rig.launch(['--warm'], {
      command: [python, 'main.py'],
      via,
      env: hasKoffi ? {} : withoutKoffi(rig),
    });
    rig.save('rules.py', 'V = 1');
    expect((await rig.puppets.next()).version).toBe(1);
    await reworker.stop();
    expect(
      reworker
        .seen('warning')
        .map(({ code }) => code)
        .sort(),
    ).toEqual([...(hasKoffi ? [] : ['no-guardian']), 'no-logs', 'no-probe']);
    expect(reworker.stderr).not.toMatch(STACK_TRACE);
  },
);

test("a flood's last error line is still found, and its lines stay whole", async () => {
  const flood = 'yes | head -n 300000; echo "Error: the last" >&2; exit 1';
  const rig = new Rig({
    'reworker.json': { workers: { a: { command: flood }, b: { command: WORKER_LINE } } },
  });
  const reworker = rig.start([]);
  expect((await reworker.next('exited')).lastError).toBe('Error: the last');
  await reworker.stop();
  expect(reworker.stdout === 'a | y\n'.repeat(300_000)).toBe(true);
});
