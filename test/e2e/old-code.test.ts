// Changes that a worker's run must not outlive. test/supervisor/stale.test.ts has the same rules in every order.
import { statSync, utimesSync } from 'node:fs';
import { expect, test } from 'vitest';
import { nothingHappens, until } from '../support/inbox.ts';
import { needs } from '../support/needs.ts';
import { script, underWarm } from '../support/probed.ts';
import { stateOf } from '../support/processes.ts';
import { serve, virtualenv } from '../support/python.ts';
import { Rig, WORKER } from '../support/rig.ts';

const status = (rig) => JSON.parse(rig.cli(['status', '--json']).stdout).workers[0];

test('a save under a pause makes the worker stale, until it has restarted', async () => {
  const rig = new Rig();
  await rig.launch();
  rig.cli(['pause']);
  expect(status(rig).stale).toBe(false);
  rig.change();
  expect(rig.cli(['status', '--wait']).stderr).toMatch(/paused on old code/);
  expect(status(rig).stale).toBe(true);
  rig.cli(['resume']);
  await rig.puppets.next();
  expect(status(rig).stale).toBe(false);
});

/** It stops a spare that has just found `rates.json` unchanged, and has not said so yet. */
const LIBRARY = `import os, signal
TEXT = open("rates.json").read()
def stat(path, *, real=os.stat, **options):
    found = real(path, **options)
    if str(path).endswith("rates.json") and TEXT == "1":
        os.stat = real
        os.kill(os.getpid(), signal.SIGSTOP)
    return found
os.stat = stat`;

test('under --warm, a save that comes while the spare is answering is not swallowed', async () => {
  const files = { 'main.py': script('heavy', 'text=heavy.TEXT'), 'rates.json': '1' };
  const { rig, reworker } = await underWarm({ 'heavy.py': LIBRARY }, files);
  const { pid } = await reworker.next('warm');
  rig.save('rules.py', 'V = 1');
  await until('the spare to be about to answer', () => stateOf(pid) === 'T');
  rig.save('rates.json', '2');
  // reworker has heard of this save by then, and is still waiting for the files to be quiet.
  await nothingHappens(100);
  process.kill(pid, 'SIGCONT');
  expect(
    await rig.puppets.starts.take('a run with both saves', ({ text }) => text === '2'),
  ).toMatchObject({
    version: 1,
  });
});

test('a file that is changed and changed back restarts a worker that has read it in between, without its bytecode', async (context) => {
  needs(context, 'git');
  const lazy =
    'import signal\nsignal.signal(signal.SIGUSR1, lambda *_: print("read", __import__("rules").V, flush=True))';
  const rig = new Rig({ 'rules.py': 'V = 1', 'main.py': lazy + serve() });
  const git = 'git -c user.name=t -c user.email=t@example.com';
  rig.sh(`git init -q; git add -A; ${git} commit -qm x`);
  rig.write('rules.py', 'V = 2');
  await nothingHappens(20);
  // The quiet time stands in for the lock that git holds, and lets the test act in between.
  const { reworker, first } = await rig.launch(['--debounce', '5s'], {
    command: [virtualenv(rig).python, 'main.py'],
  });
  rig.sh(`${git} stash -q`);
  const { mtime } = statSync(rig.path('rules.py'));
  process.kill(first.pid, 'SIGUSR1');
  await reworker.printed(/read 1/);
  rig.sh('git stash pop -q');
  // Within one second, as on a quick machine, Python takes the old bytecode for good.
  utimesSync(rig.path('rules.py'), mtime, mtime);
  process.kill((await rig.puppets.next()).pid, 'SIGUSR1');
  await reworker.printed(/read 2/);
});

test.each([
  ['takes a worker out of keep', { keep: ['w'] }, () => nothingHappens()],
  [
    'removes a check that fails',
    { check: '! grep -q v1 app.py' },
    (reworker) => reworker.next('check-failed'),
  ],
])(
  'a config edit that %s applies the saves that were held back',
  async (_name, keys, isHeldBack) => {
    const config = { workers: { w: { command: WORKER } } };
    const rig = new Rig({ 'app.py': 'v0', 'reworker.json': { ...config, ...keys } });
    const reworker = rig.start([]);
    await Promise.all([reworker.next('watching'), rig.puppets.next()]);
    const source = rig.change();
    await isHeldBack(reworker);
    rig.save('reworker.json', config);
    expect((await rig.puppets.next()).source).toBe(source);
  },
);
