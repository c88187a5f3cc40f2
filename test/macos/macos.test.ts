// These run only on the model in test/support/as-macos.cjs.
import { chmodSync, existsSync, mkdirSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach, expect, test } from 'vitest';
import { breakRhythm, nothingHappens, until } from '../support/inbox.ts';
import { needs } from '../support/needs.ts';
import { isAlive, processesIn, stateOf } from '../support/processes.ts';
import { Rig, WORKER_LINE } from '../support/rig.ts';
import { openTerminal, REWORKER } from '../support/terminal.ts';

beforeEach((context) => needs(context, 'procps'));

const BASH = ['bash', '--norc', '-i'];
const BEHIND_SHELL = ['sh', '-c', `${WORKER_LINE}; true`];

/** A ps that first runs `before`, in the scratch folder. */
function psAfter(rig, before) {
  rig.write('../ps', `#!/bin/sh\ncd '${rig.scratch}'\n${before}\nexec /bin/ps "$@"\n`);
  chmodSync(rig.path('../ps'), 0o755);
  return rig.path('../ps');
}

/** A ps that does not answer between `hold` and `release`. */
function heldPs(rig) {
  return {
    path: psAfter(rig, 'while [ -e hold ]; do : > held; /bin/sleep 0.02; done'),
    async hold() {
      rig.write('../hold', '');
      await until('a ps that waits', () => existsSync(rig.path('../held')));
    },
    release: () => rmSync(rig.path('../hold')),
  };
}

test('a second Ctrl-C while ps runs kills the worker, and reworker ends in order', async (context) => {
  const rig = new Rig();
  const ps = heldPs(rig);
  const terminal = await openTerminal(context, rig, BASH);
  terminal.type(
    `PUPPET_HOLDS=1 MODEL_PS=${ps.path} ${REWORKER} -t never ${WORKER_LINE}; echo "status $?"\n`,
  );
  const worker = await rig.puppets.next();
  terminal.type('\x03');
  await terminal.see(/waiting for pid/);
  await ps.hold();
  terminal.type('\x03');
  expect((await terminal.see(/status (\d+)/))[1]).toBe('137');
  expect(isAlive(worker.pid)).toBe(false);
  ps.release();
});

test('Ctrl-Z while ps runs gives the terminal back, and puts a worker behind a shell to sleep', async (context) => {
  const rig = new Rig();
  const ps = heldPs(rig);
  const terminal = await openTerminal(context, rig, BASH);
  terminal.type(`MODEL_PS=${ps.path} ${REWORKER} sh -c "${WORKER_LINE}; true"\n`);
  const worker = await rig.puppets.next();
  await ps.hold();
  terminal.type('\x1a');
  await terminal.see(/Stopped.*prompt> /s);
  await until('the worker to sleep', () => stateOf(worker.pid) === 'T');
  ps.release();
  terminal.type('fg\n');
  expect(await worker.run('"awake"')).toBe('awake');
});

test('while ps does not answer, reworker does', async () => {
  const rig = new Rig();
  const ps = heldPs(rig);
  const { first } = await rig.launch([], { env: { MODEL_PS: ps.path } });
  await ps.hold();
  expect(rig.cli(['status']).stdout).toContain(`running as pid ${first.pid}`);
  expect(rig.change()).toBe((await rig.puppets.next()).source);
  expect(first.signals()).toEqual(['SIGTERM']);
  ps.release();
});

test('a slow ps does not stretch the deadline', async () => {
  const rig = new Rig();
  const env = { MODEL_PS: psAfter(rig, '/bin/sleep 0.2'), PUPPET_HOLDS: '1' };
  const { reworker } = await rig.launch(['-t', '3s'], { env });
  rig.change();
  const [signalled, killing] = [await reworker.next('signalled'), await reworker.next('killing')];
  expect(killing.time - signalled.time).toSatisfy((ms) => ms > 2900 && ms < 9000);
});

test('a ps that fails now and then changes nothing', async () => {
  const rig = new Rig();
  const env = { MODEL_PS: psAfter(rig, 'rm failed 2>/dev/null || { : > failed; exit 1; }') };
  const { reworker, first } = await rig.launch([], { env, command: BEHIND_SHELL });
  rig.change();
  await rig.puppets.next();
  expect(reworker.seen('signalled')[0].pid).toBe(first.pid);
  expect([first.signals(), reworker.seen('warning')]).toEqual([['SIGTERM'], []]);
});

test('with no ps at all, one line says so, and there are never two workers', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch(['-t', 'never'], {
    env: { MODEL_PS: '/no/ps' },
    command: BEHIND_SHELL,
  });
  await first.hold();
  rig.change();
  await first.signalled();
  await nothingHappens();
  expect(reworker.seen('started')).toHaveLength(1);
  first.exit();
  await rig.puppets.next();
  await reworker.stop();
  expect([first.signals(), processesIn(rig.dir)]).toEqual([['SIGTERM'], []]);
  expect(reworker.seen('warning')).toMatchObject([{ code: 'no-ps' }]);
});

test('in a script, the tee after the worker outlives it', async () => {
  const rig = new Rig({ 'app.py': 'v0', '../start.sh': `${WORKER_LINE} | tee ../log` });
  const { reworker, first } = await rig.launch([], { command: ['sh', '../start.sh'] });
  await first.hold();
  reworker.child.kill('SIGTERM');
  await first.signalled();
  await nothingHappens();
  await first.run('puppet.fs.writeSync(1, "done")');
  first.exit();
  await reworker.ended();
  expect(rig.read('../log')).toBe('done');
});

test('an edit right after a folder is made or removed is not lost, and the watch is not reopened', async () => {
  const rig = new Rig();
  const { reworker } = await rig.launch([], { env: { MODEL_LOG: rig.path('../watches') } });
  const atLaunch = rig.read('../watches');
  expect(atLaunch.split('\n').filter((line) => line.includes(rig.dir))).toEqual([
    `open ${rig.dir}`,
  ]);
  for (let round = 0; round < 20; round++) {
    await breakRhythm(round);
    if (round % 4 === 3) rmSync(rig.path(`new${round - 1}`), { recursive: true });
    else mkdirSync(rig.path(`new${round}/inner`), { recursive: true });
    // Spread over the time in which the folder's event arrives.
    await sleep(3 + 3 * round);
    expect(rig.change()).toBe((await rig.puppets.next()).source);
  }
  rig.save('new0/inner/a.py', '');
  await reworker.next('restarting', ({ changes }) => changes[0].path === 'new0/inner/a.py');
  expect(rig.read('../watches')).toBe(atLaunch);
});

test('an edit whose event is dropped is found when a watch opens or closes', async () => {
  const rig = new Rig({ 'app.py': 'v0', '../common/keep': '' });
  await rig.launch(['-w', '.', '-w', '../common/lib'], {
    env: { MODEL_DROPS: rig.path('app.py') },
  });
  for (const churn of ['mkdir', 'rmdir']) {
    // Until the last comparison is over.
    await nothingHappens();
    const source = rig.change();
    rig.sh(`${churn} ../common/lib`);
    expect((await rig.puppets.next()).source).toBe(source);
  }
});
