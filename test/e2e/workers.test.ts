import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { MAX_LINE_BYTES } from '../../src/output/lines.ts';
import { nothingHappens, until } from '../support/inbox.ts';
import { needs, PYTHON } from '../support/needs.ts';
import { isAlive } from '../support/processes.ts';
import { Rig, WORKER, WORKER_LINE } from '../support/rig.ts';

const worker = (name, keys = {}) => ({ command: [...WORKER, name], ...keys });

async function launch(config, files = {}, flags = []) {
  const rig = new Rig({ 'app.py': 'v0', 'reworker.json': config, ...files });
  const reworker = rig.start(flags);
  await reworker.next('watching');
  return { rig, reworker };
}

test("a save restarts only the workers it concerns, with their own signal, and leaves the others' daemons", async () => {
  const workers = {
    a: worker('a', { watch: 'a', signal: 'INT' }),
    b: worker('b', { cwd: 'b', env: { WHO: 'b' } }),
  };
  const { rig, reworker } = await launch(
    { env: { WHO: 'all', N: 1 }, workers },
    { 'a/x.py': '', 'b/x.py': '' },
  );
  const [a, b] = [await rig.puppets.next('a'), await rig.puppets.next('b')];
  expect([a.env.WHO, b.env.WHO, b.env.N, b.cwd]).toEqual(['all', 'b', '1', rig.path('b')]);
  await Promise.all([a.run('puppet.daemon("of-a")'), b.run('puppet.daemon("of-b")')]);
  const daemons = [await rig.puppets.next('of-a'), await rig.puppets.next('of-b')];
  rig.save('a/x.py', '1');
  await rig.puppets.next('a');
  expect([a, b, ...daemons].map((each) => each.signals())).toEqual([
    ['SIGINT'],
    [],
    ['SIGINT'],
    [],
  ]);
  expect(reworker.seen('restarting')).toMatchObject([{ worker: 'a' }]);
  expect(reworker.seen('config')).toMatchObject([{ file: 'reworker.json', workers: ['a', 'b'] }]);
  await reworker.stop();
  expect(isAlive(daemons[1].pid)).toBe(false);
});

test('"onExit": "exit" of one worker stops all, with its status', async () => {
  const { rig, reworker } = await launch({
    workers: { a: worker('a', { onExit: 'exit' }), b: worker('b') },
  });
  const b = await rig.puppets.next('b');
  (await rig.puppets.next('a')).exit(5);
  expect([await reworker.ended(), b.signals()]).toEqual([5, ['SIGTERM']]);
});

test('output is prefixed in whole lines, promptly, and a last piece is not lost', async (context) => {
  needs(context, 'python3');
  const python = [PYTHON, '-c', 'import time; print("from python"); time.sleep(100)'];
  const { rig, reworker } = await launch({
    workers: { a: worker('a'), python: { command: python } },
  });
  const a = await rig.puppets.next('a');
  await reworker.printed(/from python/);
  await a.run('puppet.fs.writeSync(1, "one ")');
  await reworker.printed(/one /);
  await a.run('puppet.fs.writeSync(1, "line\\nrest"), puppet.fs.writeSync(2, "oops\\n")');
  await reworker.stop();
  expect(reworker.stdout).toBe('python | from python\na      | one line\na      | rest\n');
  expect(reworker.stderr).toContain('a      | oops\n');
});

test('an unfinished line that another comes between is written again whole', async () => {
  const { rig, reworker } = await launch({ workers: { a: worker('a'), b: worker('b') } });
  const [a, b] = [await rig.puppets.next('a'), await rig.puppets.next('b')];
  await a.run('puppet.fs.writeSync(1, "Name: ")');
  await reworker.printed(/Name: /);
  await b.run('puppet.fs.writeSync(1, "between\\n")');
  await reworker.printed(/between/);
  await a.run('puppet.fs.writeSync(1, "Ada\\n")');
  await reworker.stop();
  expect(reworker.stdout).toBe('a | Name: \nb | between\na | Name: Ada\n');
});

test.for(['reworker.json', 'Procfile'])(
  "in a %s, pdb's prompt shows, and one line names -I and --only",
  async (file, context) => {
    needs(context, 'python3');
    const workers = { a: { command: `${PYTHON} main.py` }, b: { command: 'sleep 100' } };
    const config = file === 'Procfile' ? `a: ${PYTHON} main.py\nb: sleep 100` : { workers };
    const reworker = new Rig({ [file]: config, 'main.py': 'breakpoint()\nprint()' }).start([]);
    const warning = await reworker.next('warning');
    expect(warning).toMatchObject({
      code: 'prompt',
      worker: 'a',
      message: expect.stringMatching(/-I.*--only a/),
    });
    await reworker.printed(/^a \| \(Pdb\) /m);
  },
);

test("reworker's lines about a worker have that worker's colour", async () => {
  const rig = new Rig({ Procfile: 'a: echo one; sleep 100\nb: echo two; sleep 100' });
  const reworker = rig.start([], { json: false, env: { FORCE_COLOR: '1', NO_COLOR: '' } });
  const colourBefore = async (text) => (await reworker.printed(new RegExp(`\\[(\\d+)m${text}`)))[1];
  const colours = await Promise.all(['a \\|', 'a:', 'b \\|', 'b:'].map(colourBefore));
  expect(colours).toEqual([colours[0], colours[0], colours[2], colours[2]]);
  expect(colours[0]).not.toBe(colours[2]);
});

test('a flood that nobody reads holds the worker up, not our memory, and an endless line is broken', async () => {
  const rig = new Rig({ Procfile: "flood: yes é | tr -d '\\n'\nother: sleep 100\n" });
  const reworker = rig.start([]);
  await until('a few lines', () => reworker.stdout.length > 200_000);
  reworker.child.stdout.pause();
  const bytesRead = () => /rchar: (\d+)/.exec(readFileSync(`/proc/${reworker.pid}/io`, 'utf8'))[1];
  await until('the reading to stop', async () => {
    const before = bytesRead();
    await nothingHappens(200);
    return bytesRead() === before;
  });
  expect(Number(bytesRead())).toBeLessThan(50_000_000);
  expect(reworker.stdout.split('\n')[1]).toBe(`flood | ${'é'.repeat(MAX_LINE_BYTES / 2)}`);
  reworker.child.stdout.destroy();
  await reworker.ended();
});

test('--only picks workers, and a single one keeps our own streams', async () => {
  const { rig, reworker } = await launch({ workers: { a: worker('a'), b: worker('b') } }, {}, [
    '--only',
    'b',
  ]);
  await (await rig.puppets.next('b')).run('puppet.fs.writeSync(1, "plain")');
  await reworker.stop();
  expect([reworker.stdout, reworker.seen('started').length]).toEqual(['plain', 1]);
});

test('editing the config applies it; a broken edit is reported and the workers stay up', async () => {
  const { rig, reworker } = await launch({
    workers: { same: worker('same'), edited: worker('edited'), dropped: worker('dropped') },
  });
  const first = await Promise.all(
    ['same', 'edited', 'dropped'].map((name) => rig.puppets.next(name)),
  );
  rig.save('reworker.json', '{\n  "workers": {,\n}');
  expect((await reworker.next('failure')).message).toMatch(
    /^reworker\.json:2:15: not valid JSON.*stay as they are/,
  );
  await nothingHappens();
  expect(first.flatMap((each) => each.signals())).toEqual([]);

  const workers = {
    same: worker('same', { ignore: 'app.py' }),
    edited: worker('edited', { env: { NEW: 1 } }),
    added: worker('added'),
  };
  rig.save('reworker.json', { workers });
  expect((await rig.puppets.next('edited')).env.NEW).toBe('1');
  await Promise.all([rig.puppets.next('added'), first[2].gone(), reworker.next('watching')]);
  rig.change();
  await Promise.all([rig.puppets.next('edited'), rig.puppets.next('added')]);
  expect(first[0].signals()).toEqual([]);
});

test('a renamed worker waits until the old one is gone', async () => {
  const { rig, reworker } = await launch({ workers: { a: worker('a') } });
  const old = await rig.puppets.next('a');
  await old.hold();
  rig.save('reworker.json', { workers: { b: worker('b') } });
  await old.signalled();
  await nothingHappens();
  expect(reworker.seen('started')).toHaveLength(1);
  old.exit(0);
  await rig.puppets.next('b');
});

test('a renamed worker does not count its start from a save before its time', async () => {
  const { rig, reworker } = await launch(
    { stopTimeout: '500ms', workers: { a: worker('a') } },
    { 'app.py': 'v0' },
  );
  await rig.puppets.next('a');
  rig.change();
  await (await rig.puppets.next('a')).hold();
  rig.save('reworker.json', { stopTimeout: '500ms', workers: { b: worker('b') } });
  expect(await reworker.next('started', ({ worker }) => worker === 'b')).not.toHaveProperty(
    'sinceSaveMs',
  );
});

test('config in package.json: a broken edit restarts nothing, and a valid one is an ordinary change too', async () => {
  const rig = new Rig({ 'package.json': { reworker: { command: WORKER_LINE } } });
  const reworker = rig.start([]);
  await Promise.all([rig.puppets.next(), reworker.next('watching')]);
  rig.save('package.json', '{"reworker": ');
  await reworker.next('failure');
  await nothingHappens();
  expect(reworker.seen('restarting')).toEqual([]);
  rig.save('package.json', { version: '2.0.0', reworker: { command: WORKER_LINE } });
  await rig.puppets.next();
});

test('in the env file one value is changed, one added, one deleted: the next run sees all three', async () => {
  const rig = new Rig({ 'dev.vars': 'CHANGED=1\nDELETED=1\n', '.gitignore': '*.vars' });
  const { first } = await rig.launch(['--env-file', 'dev.vars']);
  rig.save('dev.vars', 'CHANGED=2\nADDED=3\n');
  const { env } = await rig.puppets.next();
  expect([first.env.DELETED, env.CHANGED, env.ADDED, env.DELETED]).toEqual([
    '1',
    '2',
    '3',
    undefined,
  ]);
});

test('an env file that goes missing is reported, and the worker starts when it is back', async () => {
  const rig = new Rig({ '.env': 'A=1' });
  const { reworker } = await rig.launch(['--env-file', '.env']);
  rig.sh('rm .env');
  expect((await reworker.next('failure')).message).toMatch(/the env file \.env does not exist/);
  rig.save('.env', 'A=2');
  expect((await rig.puppets.next()).env.A).toBe('2');
});

test.each([
  ['nobody', 'src'],
  ['another worker', 'lib'],
])(
  'when an edit of the config covers a file that %s watched, a worker older than it is restarted',
  async (_name, others) => {
    const config = (watch) => ({
      workers: { a: worker('a', { watch }), b: worker('b', { watch: others }) },
    });
    const { rig, reworker } = await launch(config(['src']), {
      'src/a.py': '',
      'lib/a.py': '',
      'old/a.py': '',
    });
    await rig.puppets.next('a');
    rig.save('reworker.json', config(['src', 'old']));
    await reworker.next('watching');
    rig.save('lib/a.py', '1');
    await nothingHappens();
    expect(reworker.seen('restarting').filter((event) => event.worker === 'a')).toEqual([]);
    rig.save('reworker.json', config(['src', 'lib']));
    expect(
      (await reworker.next('restarting', (event) => event.worker === 'a')).changes,
    ).toMatchObject([{ path: 'lib/a.py' }]);
  },
);
