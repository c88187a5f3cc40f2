import { readdirSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { binApart } from '../support/bed/apart.ts';
import { until } from '../support/inbox.ts';
import { received, reloadInMidJob, sender, setUpJobs } from '../support/jobs.ts';
import { freePort } from '../support/ports.ts';
import { script, underWarm } from '../support/probed.ts';
import { isAlive, processesIn } from '../support/processes.ts';
import { serve, virtualenv } from '../support/python.ts';
import { needsQueues } from '../support/queue.ts';
import { Rig } from '../support/rig.ts';
import { openTerminal, REWORKER } from '../support/terminal.ts';

test('the spare holds the libraries and none of the project, and becomes the next run', async () => {
  const main = `open("../ran", "a").write("x")\n${script('heavy.part')}`;
  const { rig, reworker, save } = await underWarm(
    { 'heavy/__init__.py': '', 'heavy/part.py': '' },
    { 'main.py': main },
  );
  for (const runs of ['x', 'xx']) {
    const { pid } = await reworker.next('warm');
    expect(rig.cli(['status']).stdout).toContain(`spare pid ${pid} is warm`);
    expect(rig.read('../ran')).toBe(runs);
    const worker = await save();
    expect(worker).toMatchObject({
      pid,
      warm: true,
      held: expect.arrayContaining(['heavy', 'heavy.part']),
    });
    expect(worker.held).not.toContain('rules');
  }
  const { pid } = await reworker.next('warm');
  await reworker.stop();
  expect([isAlive(pid), reworker.seen('warning')]).toEqual([false, []]);
});

test('a warm worker flushes at its exit a file that only a library still refers to', async () => {
  const tasks =
    'from registry import TASKS\nLOG = open("../log", "w")\nTASKS.append(lambda: LOG)\nLOG.write("kept")';
  const main = `import signal, sys\nsignal.signal(signal.SIGTERM, lambda *_: sys.exit())\n${script('tasks')}\n`;
  const libraries = { 'registry.py': 'TASKS = []\ndef clear():\n    TASKS.clear()' };
  const files = {
    'main.py': main.replace('import tasks, rules', '__import__("tasks")\nimport rules'),
    'tasks.py': tasks,
  };
  const { rig, reworker, save } = await underWarm(libraries, files);
  await reworker.next('warm');
  expect((await save()).warm).toBe(true);
  await reworker.stop();
  expect(rig.read('../log')).toBe('kept');
});

test('libraries that import the project, fail early or are excluded are left out, with their importers', async () => {
  const libraries = {
    'plain.py': '',
    'direct.py': 'import rules',
    'quiet.py': 'try:\n    import rules\nexcept BaseException:\n    rules = None',
    'by_path.py': 'import runpy\nV = runpy.run_path("rules.py")["V"]',
    'needy.py': 'import sys\nassert sys.is_set_up',
    'forgiving.py': 'try:\n    import needy\nexcept Exception:\n    needy = None',
    'unwanted.py': '',
    'wants.py': 'import unwanted',
    'optional.py': 'try:\n    import broken\nexcept ImportError:\n    pass',
    'broken.py': 'import not_installed',
  };
  const facts = 'seen=[direct.rules.V, quiet.rules.V, by_path.V, forgiving.needy is not None]';
  const imports = 'plain, direct, quiet, by_path, forgiving, wants, optional';
  const main = `import sys\nsys.is_set_up = True\n${script(imports, facts)}`;
  const { reworker, save } = await underWarm(
    libraries,
    { 'main.py': main },
    { flags: ['--ready', '^up', '--warm-exclude', 'unwanted'] },
  );
  await reworker.next('warm');
  const { held, seen } = await save();
  expect(held.filter((name) => `${name}.py` in libraries).sort()).toEqual(['optional', 'plain']);
  expect(seen).toEqual([1, 1, 1, true]);
});

test.each([
  ['a library is upgraded', ({ rig, site }) => rig.save(`${site}/heavy.py`, 'V = "new"')],
  [
    'a library that another asked for is installed',
    ({ rig, site }) => rig.save(`${site}/extra.py`, 'V = "new"'),
  ],
  [
    'the project gains a module that a library asked for',
    ({ rig }) => rig.write('extra.py', 'V = "new"'),
  ],
  ['the project shadows a library', ({ rig }) => rig.write('heavy.py', 'V = "new"')],
  ['a file that a library has read is edited', ({ rig }) => rig.save('heavy.txt', 'new')],
  ['an env file is edited', ({ rig }) => rig.save('.env', 'HEAVY=new')],
])('the spare is thrown away when %s', async (_, act) => {
  const heavy = `import os
V = os.environ.get("HEAVY") or open("heavy.txt").read()
try:
    from extra import V
except ImportError:
    pass`;
  const files = { 'main.py': script('heavy', 'library=heavy.V'), 'heavy.txt': 'old', '.env': '' };
  const run = await underWarm({ 'heavy.py': heavy }, files, {
    flags: ['--ready', '^up', '--env-file', '.env', '--debounce', '500ms'],
  });
  const { pid } = await run.reworker.next('warm');
  act(run);
  const whyCold = expect.stringMatching(/(heavy\.py|extra\.py|heavy\.txt|HEAVY) has changed/);
  expect(await run.save()).toMatchObject({ library: 'new', warm: undefined, whyCold });
  await run.reworker.next('warm');
  expect(isAlive(pid)).toBe(false);
  expect(await run.save()).toMatchObject({ library: 'new', warm: true });
});

test('the spare is thrown away when the command has changed', async () => {
  const rig = new Rig({ 'main.py': `import sys${serve('sys.argv[1]')}` });
  const { python } = virtualenv(rig);
  const config = (word) => ({ warm: true, command: `${python} main.py ${word}` });
  rig.write('reworker.json', config('old'));
  const reworker = rig.start([]);
  await reworker.next('warm');
  rig.save('reworker.json', config('new'));
  await rig.puppets.next('new');
  await reworker.next('warm');
  rig.save('more.py', '');
  await Promise.all([rig.puppets.next('new'), reworker.next('started', ({ warm }) => warm)]);
  expect(reworker.seen('started').map(({ warm }) => warm)).toEqual([undefined, undefined, true]);
});

test('a save does not wait for a spare that is still importing, or frozen', async () => {
  const slow = 'import os, time\nwhile os.path.exists("../slow"):\n    time.sleep(0.02)';
  const main = script('slow').replace(
    'import puppet',
    'if rules.V == 0: open("../slow", "w").close()\nimport puppet',
  );
  const { rig, reworker, save } = await underWarm({ 'slow.py': slow }, { 'main.py': main });
  const spare = () => JSON.parse(rig.cli(['status', '--json']).stdout).workers[0].spare;
  const { pid, warm } = await until('a spare', spare);
  process.kill(pid, 'SIGSTOP');
  rmSync(rig.path('../slow'));
  expect(warm).toBe(false);
  expect(await save()).toMatchObject({
    warm: undefined,
    whyCold: expect.stringContaining('still importing'),
  });
  process.kill((await reworker.next('warm')).pid, 'SIGSTOP');
  expect(await save()).toMatchObject({ warm: undefined, whyCold: 'the spare did not answer' });
  await until('the first spare to end', () => !isAlive(pid));
});

test('after a SIGKILL of reworker no spare and no file is left', async () => {
  const rig = new Rig({ 'main.py': serve(), '../tmp/.keep': '' });
  const command = [virtualenv(rig).python, 'main.py'];
  const { reworker } = await rig.launch(['--warm'], {
    command,
    env: { TMPDIR: rig.path('../tmp') },
  });
  process.kill((await reworker.next('warm')).pid, 'SIGSTOP');
  reworker.child.kill('SIGKILL');
  await until(
    'all to end',
    () => processesIn(rig.dir).length === 0 && readdirSync(rig.path('../tmp')).length === 1,
  );
});

const SELF = `import os, sys, __main__, heavy, sitecustomize, puppet
facts = dict(
    args=sys.argv, env=dict(os.environ), path=sys.path, folder=os.getcwd(), custom=sitecustomize.__file__,
    main=[__name__, __main__.__file__, repr(__main__.__spec__ and __main__.__spec__.name), sorted(vars(__main__))],
    finders=[getattr(each, "__name__", "?") for each in sys.meta_path], descriptors=sorted(os.listdir("/proc/self/fd")),
    streams=[[os.readlink(f"/proc/self/fd/{each.fileno()}"), each.isatty(), each.line_buffering, sorted(vars(each))]
             for each in (sys.stdin, sys.stdout, sys.stderr)],
    coloured=heavy.COLOURED)
print("typed", input())
puppet.serve(facts=facts)`;

test.for([
  ['a script', 'main.py "a b"', ''],
  ['a module', '-m main x', 'PYTHONPATH=../lib'],
  ['an empty PYTHONPATH', 'main.py', 'PYTHONPATH='],
])(
  '%s sees the same in a terminal, warm, cold or without the probe',
  async ([, words, variables], context) => {
    const rig = new Rig({ 'main.py': SELF, 'app.py': '' });
    const heavy =
      'import os, sys\nCOLOURED = sys.stdout.isatty()\nprint("from Python")\nos.write(2, b"from C\\n")';
    const { python } = virtualenv(rig, { 'heavy.py': heavy, 'sitecustomize.py': '' });
    const terminal = await openTerminal(context, rig);
    const next = async () => {
      await terminal.see(/from Python.*from C|from C.*from Python/s);
      terminal.type('hello\n');
      await terminal.see(/typed hello/);
      return (await rig.puppets.next()).facts;
    };
    terminal.type(`_= ${variables} ${REWORKER} -- ${python} ${words}\n`);
    const plain = await next();
    terminal.type('\x03');
    await terminal.see(/prompt> /);
    terminal.type(`_= ${variables} ${REWORKER} -v --warm --imports -- ${python} ${words}\n`);
    expect(await next()).toEqual(plain);
    await terminal.see(/is warm/);
    expect(terminal.screen().match(/from Python/g)).toHaveLength(2);
    rig.save('main.py', `${SELF}\n`);
    await terminal.see(/changed/);
    expect(await next()).toEqual(plain);
    expect(terminal.screen()).toMatch(/started pid \d+ · warm/);
  },
);

test.for([
  [
    'a shell',
    (python) => ['sh', '-c', `${python} main.py`],
    /sh is not Python or Node, or wraps it/,
  ],
  ['python -I', (python) => [python, '-I', 'main.py'], /does not load the probe/],
  ['a wrapper in Python', (python) => [python, 'wrap.py'], /replaces itself/],
  [
    "the project's sitecustomize",
    (python) => [python, 'main.py'],
    /start-up imports the project/,
    { PYTHONPATH: 'own' },
  ],
])('with %s the worker starts cold, and one line says why', async ([, command, reason, env]) => {
  const wrap = 'import os, sys\nos.execv(sys.executable, [sys.executable, "main.py"])';
  const rig = new Rig({
    'main.py': serve(),
    'wrap.py': wrap,
    'own/sitecustomize.py': '',
    'app.py': '',
  });
  const { reworker } = await rig.launch(['--warm'], {
    command: command(virtualenv(rig).python),
    env,
  });
  expect(await reworker.next('warning')).toMatchObject({
    code: 'cold-start',
    message: expect.stringMatching(reason),
  });
  rig.change();
  await rig.puppets.next();
  await reworker.stop();
  expect([
    reworker.seen('warning').length,
    reworker.seen('warm'),
    rig.puppets.starts.all.length,
  ]).toEqual([1, [], 2]);
});

test('under --debug the worker starts cold, and --imports works', async (context) => {
  needsQueues(context);
  const jobs = await setUpJobs('queues');
  const flags = ['--warm', '--imports', '--debug', await freePort(), '--ready', 'ready\\.'];
  const reworker = jobs.start([
    ...flags,
    ...'-- celery -A on_celery worker -l info --without-mingle'.split(' '),
  ]);
  expect((await reworker.next('warning')).message).toMatch(/cold: a debugger/);
  await reworker.next('ready');
  jobs.rig.edit('on_rq.py', 'Worker', 'Worker ');
  await reworker.next('not-restarting');
  jobs.rig.edit('rules.py', 'v1', 'v2');
  await reworker.next('restarting');
});

test('a project that takes up gevent is started again, cold', async (context) => {
  needsQueues(context);
  const { rig, reworker, site } = await underWarm({}, { 'main.py': script('ssl') });
  const apart = binApart(`../lib/${site.split('/')[3]}/site-packages`);
  await reworker.next('warm');
  rig.save(
    'main.py',
    `import sys\nsys.path.append("${apart}")\nimport gevent.monkey\ngevent.monkey.patch_time()\n${script('ssl')}`,
  );
  expect((await reworker.next('warning')).message).toMatch(/cold: gevent has to patch/);
  await reworker.next('restarting', ({ cause }) => cause === 'spare');
  await until('a third start', () => reworker.seen('started').length === 3);
  expect(reworker.seen('started').map(({ warm }) => warm)).toEqual([undefined, true, undefined]);
});

test('--warm-exclude takes only names of modules', () => {
  expect(new Rig().cli(['--warm-exclude', 'django-rq', '--', 'true'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('"django-rq" is not a module'),
  });
});

const CELERY = 'celery -A on_celery worker -l info --without-mingle --without-gossip';

test.for([
  ['Celery', CELERY, 'on_celery', true],
  ['python -m celery', `python -m ${CELERY}`, 'on_celery', true],
  ['Celery 5.6', `${binApart('python')} -m ${CELERY}`, 'on_celery', true],
  ['RQ', 'rq worker -w on_rq.PromptWorker', 'on_rq'],
  ['Dramatiq', 'dramatiq on_dramatiq -p 1 -t 1', 'on_dramatiq'],
])(
  '%s loses no job in a reload to a spare, or at its end',
  async ([, line, module, prefetches], context) => {
    needsQueues(context);
    const jobs = await setUpJobs('queues');
    const reworker = jobs.start(['--warm', '--imports', '--', ...line.split(' ')]);
    await reworker.next('warm');
    const settle = prefetches ? () => received(jobs.rig, reworker, 5) : undefined;
    await reloadInMidJob({ ...jobs, reworker, send: sender(jobs, module), settle });
    expect(reworker.seen('started')[1].warm).toBe(true);
  },
);
