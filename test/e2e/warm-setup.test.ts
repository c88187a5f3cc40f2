// What a project sets up before it imports its libraries, and what libraries do at import.
import { expect, test } from 'vitest';
import { needsBed } from '../support/bed/install.ts';
import { SETUP_PYTHON } from '../support/bed/setup.ts';
import { nothingHappens, until } from '../support/inbox.ts';
import { PUPPET_FILE, script, underWarm } from '../support/probed.ts';
import { serve } from '../support/python.ts';
import { Rig } from '../support/rig.ts';

const READS_TASTE = 'import os\nTASTE = os.environ.get("TASTE")';
const withTaste = (value) => `import os, sys
inherited = os.environ.get("TASTE")
held = ["early"] if "early" in sys.modules else []
import early
os.environ["TASTE"] = ${value}
held += ["late"] if "late" in sys.modules else []
import late, rules${serve('held=held, inherited=inherited, version=rules.V, seen=[early.TASTE, late.TASTE], taste=os.environ["TASTE"]')}`;
const TASTERS = { 'early.py': READS_TASTE, 'late.py': READS_TASTE };

test('each library sees the variables that the project had set by then, and the project sets them itself', async () => {
  const { reworker, save } = await underWarm(TASTERS, { 'main.py': withTaste('"one"') });
  await reworker.next('warm');
  const held = expect.arrayContaining(['early', 'late']);
  expect(await save()).toMatchObject({ warm: true, held, inherited: null, seen: [null, 'one'] });
});

test.each([
  ['another value', withTaste('"two"'), 'two'],
  ['it after the import', withTaste('"one"').replace('import early', 'import early, late'), null],
  ['none', withTaste('"one"').replace(/os.environ\["TASTE"\]( = "one")?/g, 'None'), null],
])('a warm run that sets %s does no work, and is restarted cold, once', async (_, main, taste) => {
  const { rig, reworker, save } = await underWarm(TASTERS, { 'main.py': withTaste('"one"') });
  await reworker.next('warm');
  rig.save('main.py', main);
  await reworker.next('restarting', ({ cause }) => cause === 'spare');
  const wrong = reworker.seen('started')[1];
  const cold = await reworker.next('started', ({ whyCold }) =>
    /sets TASTE differently/.test(whyCold),
  );
  expect(
    (await rig.puppets.starts.take('the cold run', ({ pid }) => pid === cold.pid)).seen,
  ).toEqual([null, taste]);
  await reworker.next('warm', ({ time }) => time > cold.time);
  expect(await save()).toMatchObject({ warm: true, seen: [null, taste] });
  await reworker.next('warm', ({ time }) => time > cold.time);
  expect(reworker.seen('started')).toHaveLength(4);
  expect([wrong.warm, rig.puppets.starts.all.filter(({ pid }) => pid === wrong.pid)]).toEqual([
    true,
    [],
  ]);
});

const WRONG_VALUE = withTaste('"two"');

test('a wrong run that is stopped by SIGINT ends without a traceback', async () => {
  const flags = ['--ready', '^up', '--signal', 'SIGINT'];
  const { rig, reworker } = await underWarm(TASTERS, { 'main.py': withTaste('"one"') }, { flags });
  await reworker.next('warm');
  rig.save('main.py', WRONG_VALUE);
  await rig.puppets.starts.take('the cold run', ({ taste }) => taste === 'two');
  expect(reworker.stderr).not.toContain('_reworker');
});

test('a wrong run is stopped at once, and not left waiting behind a check that fails', async () => {
  const flags = [
    '--ready',
    '^up',
    '--check',
    'test ! -e ../checked && { ! grep -q two main.py || : > ../checked; }',
  ];
  const { rig, reworker } = await underWarm(TASTERS, { 'main.py': withTaste('"one"') }, { flags });
  const { pid } = await reworker.next('warm');
  rig.save('main.py', WRONG_VALUE);
  expect(await reworker.next('check-failed')).not.toHaveProperty('stalePid');
  await reworker.next('stopped', (event) => event.pid === pid);
});

test('a wrong value that crashes the worker, and is then undone, is not taken for an unstable one', async () => {
  const main = withTaste('"one"');
  const { rig, reworker, save } = await underWarm(TASTERS, { 'main.py': main });
  await reworker.next('warm');
  rig.save('main.py', WRONG_VALUE.replace('import late', 'raise SystemExit(1)\nimport late'));
  await reworker.next('exited');
  process.kill((await reworker.next('warm')).pid, 'SIGKILL');
  rig.save('main.py', main);
  await reworker.next('warm');
  expect([(await save()).held, reworker.seen('warning')]).toEqual([['early', 'late'], []]);
});

test('a save of an env file boots once, cold, so a default of a library cannot hide its new line', async () => {
  const library = 'import os\nSHADE = os.environ.setdefault("SHADE", "default")';
  const load = 'import os\nfor line in open(".env"): os.environ.setdefault(*line.split("="))\n';
  const files = { 'main.py': load + script('modal', 'mode=modal.SHADE'), '.env': '' };
  const { rig, reworker } = await underWarm({ 'modal.py': library }, files);
  await reworker.next('warm');
  rig.save('.env', 'SHADE=mine');
  expect((await rig.puppets.next()).mode).toBe('mine');
  await reworker.next('warm');
  expect(reworker.seen('started').slice(1)).toMatchObject([{ whyCold: '.env has changed' }]);
});

test('a job in a fork that takes up gevent does not restart a warm worker', async () => {
  const libraries = {
    'gevent/__init__.py': '',
    'gevent/monkey.py': 'saved = {"time": 1}',
    'other.py': '',
  };
  const { reworker, save } = await underWarm(libraries, { 'main.py': script('json') });
  await reworker.next('warm');
  const worker = await save();
  await worker.run('if os.fork(): os.wait()\nelse: import gevent.monkey, other; os._exit(0)');
  await nothingHappens(1500);
  expect(reworker.seen('started')).toHaveLength(2);
});

test('status --wait returns only for the run that has the new value', async () => {
  const { rig, reworker } = await underWarm(
    TASTERS,
    { 'main.py': withTaste('"one"') },
    { flags: [] },
  );
  await reworker.next('warm');
  rig.save('main.py', withTaste('"two"'));
  const client = rig.start(['status', '--wait', '--json'], { json: false });
  expect(await client.ended()).toBe(0);
  const [{ pid }] = JSON.parse(client.stdout).workers;
  expect(rig.puppets.starts.all.slice(1)).toMatchObject([{ pid, seen: [null, 'two'] }]);
});

test('a job that sets a variable before the boot is known to be over is not cut off', async () => {
  const job = (value) => `import os, signal, time, early
stopping = []
signal.signal(signal.SIGTERM, lambda *_: stopping.append(1))
print("begun", ${value}, flush=True)
os.environ["JOB"] = "${value}"
print("done", ${value}, flush=True)
while not stopping: time.sleep(0.02)`;
  const { rig, reworker } = await underWarm(TASTERS, { 'main.py': script('early') }, { flags: [] });
  await reworker.next('warm');
  rig.save('main.py', job(1));
  await reworker.printed(/begun 1\ndone 1\nbegun 1\ndone 1/);
  expect(reworker.seen('killing')).toEqual([]);
});

test.each([
  [
    'runs a program',
    'import subprocess\nV = subprocess.check_output(["cat", "rules.py"], text=True)',
    /cat/,
  ],
  ['closes a standard stream', 'import sys\nsys.stdin.close()\nV = "V = 1"', /standard stream/],
  [
    'does what nobody has heard of',
    'import sys\nsys.audit("acme.launch")\nV = "V = 1"',
    /acme\.launch/,
  ],
])('a library that %s at import is left out', async (_, odd, why) => {
  const files = { 'main.py': script('early, odd', 'text=odd.V') };
  const { reworker, save } = await underWarm({ ...TASTERS, 'odd.py': odd }, files);
  await reworker.next('warm');
  const { warm, held, text } = await save();
  expect([warm, held.includes('early'), held.includes('odd'), text]).toEqual([
    true,
    true,
    false,
    'V = 1',
  ]);
  expect(reworker.seen('warning')).toMatchObject([{ message: expect.stringMatching(why) }]);
});

test('after a variable that differs at each start, libraries are left out, and one line says so', async () => {
  const { reworker, save, rig } = await underWarm(TASTERS, {
    'main.py': withTaste('str(os.getpid())'),
  });
  await reworker.next('warm');
  rig.save('more.py', '');
  expect((await reworker.next('warning')).message).toMatch(
    /gives TASTE a new value at each start, so late/,
  );
  await reworker.next('warm');
  const { warm, held, seen, taste } = await save();
  expect([warm, held.includes('early'), held.includes('late'), seen[1]]).toEqual([
    true,
    true,
    false,
    taste,
  ]);
  await reworker.next('warm');
  expect(reworker.seen('started')).toHaveLength(4);
});

test('a logging config disables the same loggers as in a cold start', async () => {
  const logs = 'import logging\nlog = logging.getLogger(__name__)';
  const main = `import sys
held = list(sys.modules)
import early, logging.config
logging.config.dictConfig({"version": 1})
import late, rules${serve('held=held, version=rules.V, disabled=[early.log.disabled, late.log.disabled]')}`;
  const { reworker, first, save } = await underWarm(
    { 'early.py': logs, 'late.py': logs },
    { 'main.py': main },
  );
  expect(first.disabled).toEqual([true, false]);
  for (const _spare of [1, 2]) {
    await reworker.next('warm');
    expect(await save()).toMatchObject({
      held: expect.arrayContaining(['early', 'late']),
      disabled: [true, false],
    });
  }
});

test('libraries that come after a pause in the boot are held from the next spare on', async () => {
  const main = script('early').replace(
    'import early',
    'import early, time\ntime.sleep(1.6)\nimport late',
  );
  const { reworker, save } = await underWarm(TASTERS, { 'main.py': main }, { flags: [] });
  await reworker.next('warm');
  await save();
  await reworker.next('warm');
  expect(await save()).toMatchObject({
    warm: true,
    held: expect.arrayContaining(['early', 'late']),
  });
});

test("a library's warning does not name a file of reworker's", async () => {
  const noisy = 'import warnings\nwarnings.warn("too old", stacklevel=2)';
  const { reworker, save } = await underWarm({ 'noisy.py': noisy }, { 'main.py': script('noisy') });
  await reworker.next('warm');
  expect((await save()).warm).toBe(true);
  await reworker.printed(/too old.*too old/s);
  expect(reworker.stderr).not.toMatch(/_reworker|sitecustomize/);
});

test('after an install the start is cold, and its line names what has come', async () => {
  const { rig, reworker, save, site } = await underWarm({}, { 'main.py': script('json') });
  await reworker.next('warm');
  rig.write(`${site}/fresh/__init__.py`, '');
  expect(await save()).toMatchObject({
    warm: undefined,
    whyCold: expect.stringMatching(/site-packages\/fresh has/),
  });
  expect(reworker.seen('started')[1].message).toMatch(/cold: .*fresh has changed/);
});

test('one line says that a tracer may miss what is held', async () => {
  const { reworker, save } = await underWarm(
    { 'ddtrace.py': '' },
    { 'main.py': script('ddtrace') },
  );
  await reworker.next('warm');
  await save();
  await reworker.next('warm');
  expect(reworker.seen('warning')).toMatchObject([
    { code: 'warm-tracing', message: expect.stringMatching(/ddtrace/) },
  ]);
});

test.for([
  ['filelock, which removes a temporary folder at import', 'filelock'],
  ['Django, which asks for its settings when it connects a signal', 'django.db.models'],
  ['gevent, if it patches nothing', 'sentry_sdk, gevent.monkey'],
])('%s, is held', async ([, imports], context) => {
  needsBed(context);
  const { reworker, save } = await underWarm(
    {},
    { 'main.py': script(imports) },
    { python: SETUP_PYTHON },
  );
  await reworker.next('warm');
  expect(await save()).toMatchObject({
    warm: true,
    held: expect.arrayContaining(imports.split(', ')),
  });
  expect(reworker.seen('warning')).toEqual([]);
});

test('one line, once, says how to skip slow checks of Django', async (context) => {
  needsBed(context);
  const main = `import django, time, rules
from django.conf import settings
from django.core import checks, management
settings.configure()
django.setup()
checks.register(lambda **_: time.sleep(1.1) or [])
management.BaseCommand().check()${serve('version=rules.V')}`;
  const { reworker, save } = await underWarm({}, { 'main.py': main }, { python: SETUP_PYTHON });
  for (let saves = 0; saves < 3; saves++) {
    await Promise.all([reworker.next('warm'), reworker.next('booted')]);
    await save();
  }
  // A run's last reports are read after its `booted` event, so the order is checked at the end.
  await reworker.stop();
  expect(
    reworker.events.all.map(({ type }) => type).filter((type) => /^(started|warning)$/.test(type)),
  ).toEqual(['started', 'started', 'warning', 'started', 'started']);
  expect(reworker.seen('warning')).toMatchObject([
    { code: 'slow-checks', message: expect.stringMatching(/--skip-checks/) },
  ]);
});

test.for(['--imports', '--warm'])(
  'under %s, writes that pyfakefs fakes stay off the disk',
  async (flag, context) => {
    needsBed(context);
    const main = `import os, pathlib
from pyfakefs.fake_filesystem_unittest import Patcher
target = os.path.abspath("../out/real")
with Patcher() as patcher:
    patcher.fs.create_dir(os.path.dirname(target))
    open(target + "1", "w").close()
    pathlib.Path(target + "2").write_text("x")
    os.close(os.open(target + "3", os.O_CREAT | os.O_WRONLY))${serve()}`;
    const rig = new Rig({ 'main.py': main, '../out/.keep': '', ...PUPPET_FILE });
    const { reworker } = await rig.launch([flag, '--ready', '^up'], {
      command: [SETUP_PYTHON, 'main.py'],
    });
    if (flag === '--warm') await reworker.next('warm');
    rig.save('main.py', `${main}\n`);
    await rig.puppets.next();
    await until('the second start', () => reworker.seen('started').length === 2);
    expect([rig.sh('ls ../out'), reworker.seen('started')[1].warm]).toEqual([
      '',
      flag === '--warm' || undefined,
    ]);
  },
);
