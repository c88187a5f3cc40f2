import { expect, test } from 'vitest';
import { nothingHappens, until } from '../support/inbox.ts';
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
])(
  '--check: what it builds in %s causes no second restart',
  async (_name, folder, ignored, flags) => {
    const rig = new Rig({ 'app.py': 'v0', '.gitignore': ignored });
    const check = `rm -rf ${folder}; mkdir ${folder}; cp app.py ${folder}/app.py; sleep 0.4; date +%N > ${folder}/stamp.json`;
    const options = {
      command: [...WORKER, `${folder}/app.py`],
      env: { PUPPET_READS: `${folder}/app.py` },
    };
    const { reworker } = await rig.launch([...flags, '--check', check], options);
    for (const starts of [2, 3]) {
      expect(rig.change()).toBe((await rig.puppets.next()).source);
      await nothingHappens(1000);
      expect(reworker.seen('started')).toHaveLength(starts);
    }
  },
);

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

test('--check: a gitignored file beside its source is output too', async () => {
  const rig = new Rig({ 'app.py': 'v0', '.gitignore': '*.js' });
  const { reworker } = await rig.launch(['--check', 'date +%N > app.js; sleep 0.3']);
  rig.change();
  await rig.puppets.next();
  await nothingHappens();
  expect(reworker.seen('check-started')).toHaveLength(2);
});

test('--check: one that makes the same watched files anew each time comes to rest', async () => {
  const rig = new Rig({ 'app.py': 'v0', 'gen/app.py': 'v0' });
  const check = 'rm -rf gen; sleep 0.4; mkdir gen; cp app.py gen; sleep 0.4';
  const { reworker } = await rig.launch(['--check', check], {
    env: { PUPPET_READS: 'gen/app.py' },
  });
  expect(rig.change()).toBe((await rig.puppets.next()).source);
  await nothingHappens(1500);
  expect([
    reworker.seen('started').length,
    reworker.events.all.findLast(({ type }) => type !== 'booted').type,
  ]).toEqual([2, 'ready']);
});

test('--check: one that changes a watched file each time is slowed down, with the fix, and the worker runs', async () => {
  const rig = new Rig({ 'app.py': 'v0', 'version.py': '' });
  const { reworker } = await rig.launch(['--check', 'date +%N > version.py; sleep 0.2']);
  const held = await reworker.next('warning', ({ message }) =>
    message.includes('checking again in 2s'),
  );
  expect(held).toMatchObject({
    code: 'check-writes',
    message: expect.stringContaining('--ignore "version.py"'),
  });
  const next = await reworker.next('check-started', ({ time }) => time > held.time);
  expect(next.time - held.time).toBeGreaterThan(1900);
  const saved = rig.change();
  await rig.puppets.starts.take('a worker with the save', ({ source }) => source === saved);
});

test('--check: a file that is saved during each of six checks is never taken for output', async () => {
  const rig = new Rig({ 'a.js': 'v0', 'b.js': 'v0' });
  const check = 'cp b.js built.txt; echo >> checks.log; sleep 1';
  const { reworker } = await rig.launch(['--check', check], { env: { PUPPET_READS: 'built.txt' } });
  rig.save('a.js', 'v1');
  for (let save = 1; save <= 6; save++) {
    await until(
      'the next check',
      () => rig.read('checks.log').length > save,
      () => reworker.transcript(),
    );
    rig.save('b.js', `v${save}`);
  }
  await rig.puppets.starts.take('a build of the last save', ({ source }) => source === 'v6');
});

test('--check: a save that is undone during a check that is left to finish runs it again', async () => {
  const rig = new Rig();
  const reworker = rig.start(['--check', `${WORKER_LINE} check`, '--', ...WORKER, 'worker']);
  let [check] = await Promise.all([rig.puppets.next('check'), reworker.next('watching')]);
  for (let cancels = 0; cancels < 3; cancels++) {
    rig.change();
    check = await rig.puppets.next('check');
  }
  rig.change();
  await nothingHappens(1500);
  rig.save('app.py', check.source);
  check.exit(0);
  await rig.puppets.next('check');
  expect([check.signals(), reworker.seen('started')]).toEqual([[], []]);
});

test.each([
  ['the same rules', {}, 1],
  ['different quiet times', { debounce: '1500ms' }, 1],
  ['one that watches only the build', { watch: 'dist' }, 1],
  ['environments of their own', { env: { QUEUE: 'b' } }, 2],
])(
  'a check that writes a timestamp into dist, and two workers with %s: no run too many',
  async (_name, keys, checks) => {
    const workers = { a: { command: [...WORKER, 'a'] }, b: { command: [...WORKER, 'b'], ...keys } };
    const check = 'echo >> checks.log; sleep 0.3; cp app.py dist; date +%N > dist/stamp.json';
    const config = { check, env: { PUPPET_READS: 'dist/app.py' }, workers };
    const rig = new Rig({ 'app.py': 'v0', 'dist/app.py': '', 'reworker.json': config });
    const reworker = rig.start([]);
    await Promise.all([rig.puppets.next('a'), rig.puppets.next('b'), reworker.next('watching')]);
    await nothingHappens(2000);
    const saved = rig.change();
    for (const name of ['a', 'b'])
      await rig.puppets.starts.take(
        `${name} with the save`,
        ({ argv, source }) => argv[0] === name && source === saved,
      );
    await nothingHappens(2000);
    expect(rig.read('checks.log')).toHaveLength(2 * checks);
    // With a check each, the first worker may restart again for what the second check builds.
    if (checks === 1) expect(reworker.seen('started')).toHaveLength(4);
  },
);

test('a shared check is cancelled once for both workers, and its failure leaves both as they are', async () => {
  const workers = { a: { command: [...WORKER, 'a'] }, b: { command: [...WORKER, 'b'] } };
  const rig = new Rig({
    'app.py': 'v0',
    'reworker.json': { check: `${WORKER_LINE} check`, workers },
  });
  const reworker = rig.start([]);
  await reworker.next('watching');
  (await rig.puppets.next('check')).exit(0);
  const first = [await rig.puppets.next('a'), await rig.puppets.next('b')];
  rig.change();
  await rig.puppets.next('check');
  rig.change();
  (await rig.puppets.next('check')).exit(1);
  for (const { pid } of first)
    await reworker.next('check-failed', ({ stalePid }) => stalePid === pid);
  expect([reworker.seen('check-started').length, reworker.seen('check-cancelled').length]).toEqual([
    3, 1,
  ]);

  rig.change();
  const last = await rig.puppets.next('check');
  await reworker.stop();
  expect(isAlive(last.pid)).toBe(false);
});

test("what one worker's check writes is input to another worker's own check", async () => {
  const workers = {
    a: { command: 'sleep 100', watch: 'app.py', check: 'cp app.py gen; sleep 0.3' },
    b: {
      command: WORKER,
      watch: 'gen',
      check: 'cp gen/app.py built.txt',
      env: { PUPPET_READS: 'built.txt' },
    },
  };
  const rig = new Rig({
    'app.py': 'v0',
    'gen/app.py': 'v0',
    '.gitignore': 'gen',
    'reworker.json': { workers },
  });
  const reworker = rig.start([]);
  await Promise.all([rig.puppets.next(), reworker.next('watching')]);
  const saved = rig.change();
  await rig.puppets.starts.take('b with the save', ({ source }) => source === saved);
});

test('once a shared check passes, a worker that its failure left on old code restarts too', async () => {
  const workers = { a: { command: 'sleep 100' }, b: { command: WORKER, watch: 'app.py' } };
  const rig = new Rig({
    'app.py': 'v0',
    'reworker.json': { check: 'test ! -e broken.py', workers },
  });
  const reworker = rig.start([]);
  await Promise.all([rig.puppets.next(), reworker.next('watching')]);
  rig.write('broken.py', '1');
  const saved = rig.change();
  await Promise.all(
    ['a', 'b'].map((name) => reworker.next('check-failed', ({ worker }) => worker === name)),
  );
  rig.sh('rm broken.py');
  expect((await rig.puppets.next()).source).toBe(saved);
});
