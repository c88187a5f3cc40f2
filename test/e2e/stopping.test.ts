import { symlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { nothingHappens, until } from '../support/inbox.ts';
import { needs, PYTHON } from '../support/needs.ts';
import { freePort } from '../support/ports.ts';
import { isAlive, processesIn } from '../support/processes.ts';
import { AS_MACOS, ROOT } from '../support/project.ts';
import { Rig, WORKER, WORKER_LINE } from '../support/rig.ts';

/** For what takes a look at handlers, marks or a zombie's status, which ps does not give. */
const onLinux = test.skipIf(AS_MACOS);

const sh = (script, shell = 'sh') => [shell, '-c', script.replace('WORKER', WORKER_LINE)];

/** Wide enough for a busy machine. test/process/deadline.test.ts has the exact times. */
function expectDeadline(tookMs, deadlineMs) {
  expect(tookMs).toBeGreaterThan(deadlineMs - 50);
  expect(tookMs).toBeLessThan(deadlineMs * 3);
}

const WRAPPERS = {
  nothing: WORKER,
  'sh -c': sh('WORKER; true'),
  'npm run': ['npm', 'run', '-s', 'work'],
  'a script that relays the signal': sh(
    "trap 'kill -TERM $!' TERM INT; WORKER & wait; wait",
    'bash',
  ),
  'a script that ignores it': sh("trap '' TERM INT; WORKER; true"),
  'a script that traps it and does not relay': sh('trap : TERM INT; WORKER; true', 'bash'),
  'a script that starts it again and again': sh('while true; do WORKER; done', 'bash'),
  timeout: ['timeout', '600', ...WORKER],
  'a pipeline': sh('WORKER | cat'),
};
const files = { 'app.py': 'v0', 'package.json': { scripts: { work: WORKER_LINE } } };

describe.each(Object.entries(WRAPPERS))('behind %s', (_name, command) => {
  test.each(['SIGTERM', 'SIGINT'])(
    'the worker gets one %s, and its pool children none',
    async (signal) => {
      const rig = new Rig(files);
      const { reworker, first } = await rig.launch(
        ['--signal', signal, '--stop-timeout', 'never'],
        { command },
      );
      await first.run('puppet.holds = true, puppet.child("pool"), puppet.child("pool")');
      const pool = [await rig.puppets.next('pool'), await rig.puppets.next('pool')];

      const saved = rig.change();
      await first.signalled();
      await nothingHappens(300);
      expect(pool.map((child) => child.signals())).toEqual([[], []]);
      for (const child of pool) child.exit();
      await Promise.all(pool.map((child) => child.gone()));
      await first.run('puppet.fs.writeSync(1, "drained\\n")');
      await reworker.printed(/drained/);
      first.exit();

      expect((await rig.puppets.next()).source).toBe(saved);
      expect(first.signals()).toEqual([signal]);
      expect(reworker.seen('killing')).toEqual([]);
      await reworker.stop();
      expect(processesIn(rig.dir)).toEqual([]);
    },
  );
});

test('a server behind a shell keeps its port after TERM: the next start waits for it, and no longer', async () => {
  const rig = new Rig();
  const port = await freePort();
  const listen = `new Promise((done) => puppet.net.createServer().listen(${port}, '127.0.0.1', () => done(true)))`;
  const { reworker, first } = await rig.launch(['-t', 'never'], { command: sh('WORKER; true') });
  await first.hold();
  await first.run(listen);
  rig.change();
  expect(await reworker.next('waiting')).toMatchObject({ pids: [first.pid] });
  expect(reworker.seen('started')).toHaveLength(1);
  first.exit();
  expect(await (await rig.puppets.next()).run(listen)).toBe(true);
});

onLinux.each([0, 7])(
  "behind a shell and tsx, the status is the worker's own %i, and nothing warns",
  async (status) => {
    const rig = new Rig({ 'app.py': 'v0', 'package.json': { dependencies: { bullmq: '*' } } });
    const command = [
      'sh',
      '-c',
      '"$@"; true',
      'sh',
      `${ROOT}node_modules/.bin/tsx`,
      ...WORKER.slice(1),
    ];
    const { reworker, first } = await rig.launch([], { command });
    await first.hold();
    rig.change();
    await first.signalled();
    first.exit(status);
    expect(await reworker.next('stopped')).toMatchObject({ status });
    expect(reworker.seen('warning')).toEqual([]);
  },
);

test("a start script's trap runs, after the worker has finished", async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch([], {
    command: sh("trap 'echo cleaned; exit 5' TERM; WORKER & wait"),
  });
  expect(await reworker.stop()).toBe(5);
  expect(first.signals()).toEqual(['SIGTERM']);
  expect(reworker.stdout).toBe('cleaned\n');
});

onLinux('a shell script that is itself the worker finishes the command in hand', async () => {
  const rig = new Rig();
  rig.sh('mkfifo ../job');
  const script = "trap 'stop=1' TERM; while [ -z $stop ]; do echo taken; cat ../job; done";
  const reworker = rig.start(['--', 'sh', '-c', script]);
  const { pid } = await reworker.next('started');
  await reworker.printed(/taken/);
  reworker.child.kill('SIGTERM');
  expect((await reworker.next('waiting')).pids).toEqual([pid]);
  rig.sh('echo finished > ../job');
  expect(await reworker.ended()).toBe(0);
  expect(reworker.stdout).toBe('taken\nfinished\n');
});

onLinux(
  'an unknown launcher that swallows the signal: the worker gets one at the deadline',
  async () => {
    const launcher = `process.on('SIGTERM', () => {}); require('child_process').spawn(process.argv[1], process.argv.slice(2), { stdio: 'inherit' })`;
    const rig = new Rig();
    const { reworker, first } = await rig.launch(['-t', '1s'], {
      command: [process.execPath, '-e', launcher, ...WORKER],
    });
    rig.change();
    await rig.puppets.next();
    expect(first.signals()).toEqual(['SIGTERM']);
    expect(reworker.seen('killing')).toEqual([]);
    expect(reworker.seen('warning')).toMatchObject([{ code: 'signal-not-relayed' }]);
  },
);

test('a job that is a subprocess with a handler is left to finish until the deadline', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch(['-t', '6s']);
  await first.run('puppet.holds = true, puppet.child("job")');
  const job = await rig.puppets.next('job');
  rig.change();
  await first.signalled();
  await nothingHappens(3600);
  expect([job.signals(), reworker.seen('warning')]).toEqual([[], []]);
});

onLinux(
  'an ssh-agent and a tmux server end with the worker, and one line names them',
  async (context) => {
    needs(context, 'tmux', 'openssh-client');
    const rig = new Rig();
    const daemons =
      'ssh-agent -a "$PWD/../agent"; tmux -f /dev/null -S ../tmux new -d sleep 100; tmux -S ../tmux display -p "tmux #{pid}"';
    const { reworker } = await rig.launch([], { command: sh(`${daemons}; exec WORKER`) });
    const [, ...pids] = (await reworker.printed(/Agent pid (\d+)[\s\S]*tmux (\d+)/)).map(Number);
    await reworker.stop();
    expect(pids.filter(isAlive)).toEqual([]);
    expect(reworker.seen('daemons-stopped')).toMatchObject([
      {
        message: expect.stringMatching(
          `also stopped ssh-agent \\(pid ${pids[0]}\\), tmux \\(pid ${pids[1]}\\)`,
        ),
      },
    ]);
  },
);

test('an unknown launcher that dies of the signal: the worker it leaves gets one', async () => {
  const launcher = `require('child_process').spawn(process.argv[1], process.argv.slice(2), { stdio: 'inherit' })`;
  const rig = new Rig();
  const { first } = await rig.launch([], {
    command: [process.execPath, '-e', launcher, ...WORKER],
  });
  rig.change();
  await rig.puppets.next();
  expect(first.signals()).toEqual(['SIGTERM']);
});

test('a helper that leaves its parent and, on Linux, its session: after three saves one is alive', async () => {
  const rig = new Rig();
  let { first: worker, reworker } = await rig.launch();
  const helpers = [];
  for (let save = 0; save <= 3; save++) {
    await worker.run('puppet.daemon("helper")');
    helpers.push(await rig.puppets.next('helper'));
    if (save === 3) break;
    rig.change();
    worker = await rig.puppets.next();
  }
  expect(helpers.map(({ pid }) => isAlive(pid))).toEqual([false, false, false, true]);
  expect(helpers[0].signals()).toEqual(['SIGTERM']);
  await reworker.stop();
  expect(processesIn(rig.dir)).toEqual([]);
});

test('a worker that catches TERM and carries on: a visible wait, then killed at the deadline', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch(['--stop-timeout', '2.5s']);
  await first.hold();
  rig.change();
  const [waiting, killing] = [await reworker.next('waiting'), await reworker.next('killing')];
  expect(waiting.message).toMatch(
    new RegExp(`^waiting for pid ${first.pid} to finish \\(killed in \\ds\\)`),
  );
  expect(killing).toMatchObject({ pids: [first.pid], reason: 'deadline' });
  expectDeadline(killing.time - reworker.seen('restarting')[0].time, 2500);
  await rig.puppets.next();
  expect(isAlive(first.pid)).toBe(false);
  expect(first.signals()).toEqual(['SIGTERM']);
});

test('--signal-scope tree signals every process at once, and once', async () => {
  const rig = new Rig();
  const { first } = await rig.launch(['--signal-scope', 'tree'], { env: { PUPPET_HOLDS: '1' } });
  await first.run('puppet.child("pool")');
  const child = await rig.puppets.next('pool');
  rig.change();
  await Promise.all([first.signalled(), child.signalled()]);
  first.exit();
  await nothingHappens(300);
  expect(child.signals()).toEqual(['SIGTERM']);
});

test('a save every 100 ms for 5 s with slow starts and stops: never two workers, and the last has the last save', async () => {
  const worker = `
    const fs = require('fs');
    process.on('SIGTERM', () => setTimeout(() => (fs.rmSync('../lock'), process.exit()), 300));
    fs.writeFileSync('../lock', '', { flag: 'wx' });
    setTimeout(() => console.log('runs ' + fs.readFileSync('app.py')), 200);
    setInterval(() => {}, 1000);`;
  const rig = new Rig();
  const reworker = rig.start(['--', process.execPath, '-e', worker]);
  await reworker.printed(/runs v0/);
  for (let save = 0; save < 50; save++) {
    rig.change();
    await sleep(100);
  }
  await reworker.printed(/runs v50/);
  await reworker.stop();
  expect(reworker.seen('exited')).toEqual([]);
  const lives = reworker.events.all
    .map(({ type }) => type)
    .filter((type) => /started|stopped/.test(type));
  expect(lives.join(' ')).toMatch(/^(started stopped ?)+$/);
});

test.each(['nothing', 'sh -c'])(
  'after SIGKILL to reworker, a worker behind %s and its daemon are stopped',
  async (name) => {
    const rig = new Rig();
    const { reworker, first } = await rig.launch([], { command: WRAPPERS[name] });
    await first.run('puppet.daemon("helper")');
    const helper = await rig.puppets.next('helper');
    reworker.child.kill('SIGKILL');
    await Promise.all([first.gone(), helper.gone()]);
    expect([first.signals(), helper.signals()]).toEqual([['SIGTERM'], ['SIGTERM']]);
    await until('the tree to go', () => processesIn(rig.dir).length === 0);
  },
);

test('after SIGKILL to reworker in mid-stop, the worker gets no second signal, and the deadline holds', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch(['-t', '3s']);
  await first.hold();
  rig.change();
  const { time } = await reworker.next('signalled');
  reworker.child.kill('SIGKILL');
  await first.gone();
  expectDeadline(Date.now() - time, 3000);
  expect(first.signals()).toEqual(['SIGTERM']);
});

test.each([0, 1, 2, 127])(
  'a worker that exits %i at once is reported, and waits for the next save',
  async (code) => {
    const rig = new Rig();
    const reworker = rig.start(['--', 'sh', '-c', `exit ${code}`]);
    expect(await reworker.next('exited')).toMatchObject({ code, next: 'wait' });
    await nothingHappens();
    expect(reworker.seen('started')).toHaveLength(1);
    rig.change();
    await reworker.next('exited');
    expect(await reworker.stop()).toBe(code);
  },
);

test('what a crashed worker leaves is swept', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch();
  await first.run('puppet.child("pool"), puppet.daemon("helper")');
  const left = [await rig.puppets.next('pool'), await rig.puppets.next('helper')];
  first.exit(3);
  await reworker.next('stopped');
  expect(left.map(({ pid }) => isAlive(pid))).toEqual([false, false]);
});

test('a launcher that exits 0 counts as running until the workers it left have ended', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch(['--on-exit', 'exit']);
  await first.run('puppet.daemon("left")');
  const left = await rig.puppets.next('left');
  first.exit(0);
  await nothingHappens();
  expect([reworker.seen('exited'), left.signals()]).toEqual([[], []]);
  left.exit();
  expect(await reworker.ended()).toBe(0);
});

test('--on-exit restart backs off', async () => {
  const reworker = new Rig().start(['--on-exit', 'restart', '--', 'sh', '-c', 'exit 1']);
  for (const delayMs of [250, 500, 1000])
    expect(await reworker.next('exited')).toMatchObject({ next: 'restart', delayMs });
});

test.each([
  ['exit 7', 7],
  ['kill -KILL $$', 137],
])('--on-exit exit: "%s" gives status %i', async (script, status) => {
  expect(await new Rig().start(['--on-exit', 'exit', '--', 'sh', '-c', script]).ended()).toBe(
    status,
  );
});

test('no ps or pgrep on PATH makes no difference', async () => {
  const rig = new Rig();
  const { first } = await rig.launch([], {
    env: { PATH: '/nonexistent' },
    command: sh('WORKER; true', '/bin/sh'),
  });
  await first.run('puppet.daemon("helper")');
  const helper = await rig.puppets.next('helper');
  rig.change();
  await rig.puppets.next();
  expect([isAlive(first.pid), isAlive(helper.pid)]).toEqual([false, false]);
});

test('argv, environment and folder are the same at every start, and the same as without reworker', async () => {
  const args = ['a b', '', '$X', '*', '--help', '--', '-w', 'x'];
  const rig = new Rig();
  const reworker = rig.start([...WORKER, ...args], { env: { X: 'expanded' } });
  const first = await rig.puppets.next();
  rig.change();
  const second = await rig.puppets.next();
  const own = rig.sh(`cat /proc/${reworker.pid}/environ`).split('\0').filter(Boolean);
  for (const { argv, env, cwd } of [first, second]) {
    expect([argv, cwd]).toEqual([args, rig.dir]);
    expect(
      Object.entries(env)
        .map((pair) => pair.join('='))
        .sort(),
    ).toEqual(own.sort());
  }
});

test('after --, a subcommand name is the command', async () => {
  const rig = new Rig();
  symlinkSync('/bin/echo', rig.path('../status'));
  const reworker = rig.start(['--on-exit', 'exit', '--', 'status', 'hello'], {
    env: { PATH: rig.scratch },
  });
  expect([await reworker.ended(), reworker.stdout]).toEqual([0, 'hello\n']);
});

test('a same-size edit within one second does not run stale bytecode', async (context) => {
  needs(context, 'python3');
  const rig = new Rig({ 'lib.py': 'V = 1', 'main.py': 'import lib; print("value", lib.V)' });
  rig.sh('touch -d @1700000000 lib.py');
  const reworker = rig.start(['--', PYTHON, 'main.py']);
  await Promise.all([reworker.next('exited'), reworker.next('watching')]);
  expect(rig.sh('ls __pycache__')).toMatch(/^lib\..*\.pyc/);
  rig.sh('echo -n "V = 2" > ../new; touch -d @1700000000 ../new; mv ../new lib.py');
  await reworker.next('exited');
  await reworker.stop();
  expect(reworker.stdout).toBe('value 1\nvalue 2\n');
});

test('nor does one of a file with a dot in its name, which is loaded by its path', async (context) => {
  needs(context, 'python3');
  const main =
    'from importlib.machinery import *; print(SourceFileLoader("a", "a.conf.py").load_module().V)';
  const rig = new Rig({ 'a.conf.py': 'V = 1', 'main.py': main });
  rig.sh('touch -d @1700000000 a.conf.py');
  const reworker = rig.start(['--', PYTHON, 'main.py']);
  await Promise.all([reworker.next('exited'), reworker.next('watching')]);
  rig.sh('echo -n "V = 2" > ../new; touch -d @1700000000 ../new; mv ../new a.conf.py');
  await reworker.next('exited');
  await reworker.stop();
  expect(reworker.stdout).toBe('1\n2\n');
});

test("the reader of a worker's output gets to the end of the pipe", async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch([], {
    command: sh('WORKER | while read l; do sleep 0.1; echo "log: $l"; done'),
  });
  await first.run('void process.on("exit", () => puppet.fs.writeSync(1, "last words\\n"))');
  await reworker.stop();
  expect(reworker.stdout).toBe('log: last words\n');
});

test("a draining worker's only job is not taken for a launched worker", async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch(['-t', '2s']);
  await first.run(
    'puppet.holds = true, void process.getBuiltinModule("child_process").spawn("sh", ["-c", "sleep 100; true"], { stdio: "inherit" })',
  );
  await reworker.stop();
  expect(reworker.seen('signalled')).toMatchObject([{ pid: first.pid }]);
});

test('after SIGKILL to reworker, a helper is still stopped only after the worker', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch();
  await first.run('puppet.holds = true, puppet.daemon("helper")');
  const helper = await rig.puppets.next('helper');
  reworker.child.kill('SIGKILL');
  await first.signalled();
  await nothingHappens(300);
  expect(helper.signals()).toEqual([]);
  first.exit();
  expect(await helper.signalled()).toBe('SIGTERM');
});
