import { expect, test } from 'vitest';
import { MAX_DRAINING } from '../../src/supervisor/machine.ts';
import { nothingHappens } from '../support/inbox.ts';
import { freePort } from '../support/ports.ts';
import { isAlive } from '../support/processes.ts';
import { Rig, WORKER, WORKER_LINE } from '../support/rig.ts';

test('--check: on failure the old worker stays and that is said loudly; a newer save cancels it', async () => {
  const rig = new Rig();
  const reworker = rig.start(['--check', `${WORKER_LINE} check`, '--', ...WORKER, 'worker']);
  await reworker.next('watching');
  (await rig.puppets.next('check')).exit(0);
  const first = await rig.puppets.next('worker');

  rig.change();
  (await rig.puppets.next('check')).exit(1);
  expect(await reworker.next('check-failed')).toMatchObject({
    level: 'error',
    stalePid: first.pid,
    message: expect.stringContaining('OLD CODE'),
  });
  expect(rig.cli(['status']).stdout).toContain('OLD CODE');

  rig.change();
  const cancelled = await rig.puppets.next('check');
  const saved = rig.change();
  const last = await rig.puppets.next('check');
  expect([isAlive(cancelled.pid), first.signals()]).toEqual([false, []]);
  last.exit(0);
  expect((await rig.puppets.next('worker')).source).toBe(saved);
});

test('--check: if the first one fails, nothing starts until a save', async () => {
  const rig = new Rig();
  const reworker = rig.start(['--check', 'grep -q v1 app.py', '--', ...WORKER]);
  expect((await reworker.next('check-failed')).message).toContain('no worker is running');
  expect(rig.change()).toBe((await rig.puppets.next()).source);
});

test.each([
  ['a gitignored folder', 'lib', 'lib', []],
  ['dist', 'dist', '', []],
  ['dist, under polling', 'dist', '', ['--poll']],
  ['any other folder', 'generated', '', []],
])('--check: what it builds in %s causes no second restart', async (_name, folder, ignored, flags) => {
  const rig = new Rig({ 'app.py': 'v0', '.gitignore': ignored });
  const check = `rm -rf ${folder}; mkdir ${folder}; cp app.py ${folder}/app.py; sleep 0.4; date +%N > ${folder}/stamp.json`;
  const options = { command: [...WORKER, `${folder}/app.py`], env: { PUPPET_READS: `${folder}/app.py` } };
  const { reworker } = await rig.launch([...flags, '--check', check], options);
  for (const starts of [2, 3]) {
    expect(rig.change()).toBe((await rig.puppets.next()).source);
    await nothingHappens(1000);
    expect(reworker.seen('started')).toHaveLength(starts);
  }
});

test('--overlap: the new worker starts while the old one drains, up to a bound', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch(['--overlap', '-t', 'never'], { env: { PUPPET_HOLDS: '1' } });
  const runs = [first];
  while (runs.length <= MAX_DRAINING) {
    rig.change();
    runs.push(await rig.puppets.next());
  }
  const saved = rig.change();
  await Promise.all(runs.map((run) => run.signalled()));
  await nothingHappens();
  expect(reworker.seen('started')).toHaveLength(runs.length);
  first.exit();
  expect((await rig.puppets.next()).source).toBe(saved);
  expect(runs.map((run) => run.signals().length)).toEqual(runs.map(() => 1));
});

test('--ready: output passes unchanged, and the event has the time since the save', async () => {
  const rig = new Rig();
  const { reworker } = await rig.launch(['--ready', 'up \\d+$']);
  rig.change();
  const second = await rig.puppets.next();
  await second.run('puppet.fs.writeSync(1, "not yet\\nprompt> ")');
  await reworker.printed(/^not yet\nprompt> /);
  expect(reworker.seen('ready')).toEqual([]);
  await second.run('puppet.fs.writeSync(2, "\\x1b[32mup 7\\x1b[0m\\n")');
  expect(await reworker.next('ready')).toMatchObject({
    pid: second.pid,
    by: 'output',
    sinceSaveMs: expect.any(Number),
  });
});

test('--ready-port: ready once the port accepts', async () => {
  const port = await freePort();
  const { reworker, first } = await new Rig().launch(['--ready-port', port]);
  await nothingHappens(200);
  expect(reworker.seen('ready')).toEqual([]);
  await first.run(`void puppet.net.createServer().listen(${port}, '127.0.0.1')`);
  expect(await reworker.next('ready')).toMatchObject({ by: 'port' });
});

test('--check: a save made while paused is still checked, although the worker was restarted meanwhile', async () => {
  const rig = new Rig();
  const flags = ['--check', 'cp app.py built.txt', '--on-exit', 'restart'];
  const { first } = await rig.launch(flags, { env: { PUPPET_READS: 'built.txt' } });
  rig.cli(['pause']);
  const saved = rig.change();
  first.exit(1);
  expect((await rig.puppets.next()).source).toBe('v0');
  rig.cli(['resume']);
  expect((await rig.puppets.next()).source).toBe(saved);
});
