// --preboot on a Django command. preboot-by-cold lets a cold start judge what a save is turned into.
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { binApart } from '../support/bed/apart.ts';
import { needsBed } from '../support/bed/install.ts';
import '../support/bed/python.ts';
import { until } from '../support/inbox.ts';
import { isIdle, received, reloadInMidJob, sender, setUpJobs } from '../support/jobs.ts';
import { needsToWork } from '../support/needs.ts';
import { NEWER, needsNewer, pythonOf } from '../support/newer.ts';
import { freePort } from '../support/ports.ts';
import { COMMAND, djangoProject, MANAGE, PUPPET_FILE, tasks } from '../support/probed.ts';
import { isAlive, processesIn } from '../support/processes.ts';
import { serve, withBedLibraries } from '../support/python.ts';
import { needsQueues } from '../support/queue.ts';
import { Rig, WORKER } from '../support/rig.ts';

const spareOrRefusal = (reworker) =>
  reworker.events.take(
    'a spare, or its refusal',
    ({ type }) => type === 'warm' || type === 'warning',
  );

test('the spare waits in silence, shows in the status, takes the save, and ends with reworker', async (context) => {
  const boot =
    'import os\nprint("booting", flush=True)\ncopy = os.fdopen(os.dup(1), "w", buffering=1)';
  const { rig, reworker, save, spare } = await djangoProject(context, boot);
  const { pid } = await spare();
  expect([reworker.stdout, rig.puppets.starts.all.length]).toEqual(['booting\nup\n', 1]);
  expect(rig.cli(['status']).stdout).toContain(`spare pid ${pid} is prebooted`);
  const worker = await save();
  expect(worker).toMatchObject({ pid, warm: true, prebooted: true });
  await worker.run('sys.modules["app"].copy.write("by a copy\\n")');
  await reworker.printed(/^booting\nup\nbooting\nup\nby a copy$/m);
  const traces = 'import gc\nresult = [sys.getprofile(), sys.gettrace(), gc.get_freeze_count()]';
  expect(await worker.run(traces)).toEqual([null, null, 0]);
  await spare();
  reworker.child.kill('SIGKILL');
  await until('all to end', () => processesIn(rig.dir).length === 0);
  expect([rig.puppets.starts.all.length, reworker.seen('warning')]).toEqual([2, []]);
});

test.for([
  ['3.11', undefined],
  ['3.13', `${NEWER}/python3`],
])(
  'on Python %s, breakpoint() in an applied function shows the saved lines',
  async ([, base], context) => {
    needsNewer(context);
    const { save, spare } = await djangoProject(context, '', { base });
    await spare();
    const worker = await save(
      `\n\n${tasks(1)}`.replace(
        'job():',
        'job():\n    if "ask" in globals():\n        breakpoint()',
      ),
    );
    expect(worker.prebooted).toBe(true);
    const session = `import io, contextlib, tasks
tasks.ask = sys.stdin = io.StringIO("where\\nlonglist\\ncontinue\\n")
with contextlib.redirect_stdout(io.StringIO()) as out: tasks.job()
result = out.getvalue()`;
    const shown = await worker.run(session);
    expect(shown).toMatch(/ 3 +\tdef job\(\):\n.*\n +5 .*breakpoint\(\)\n +6 .*return 1/);
    expect(shown).not.toContain('_reworker');
  },
);

const HOOK = `import sys
from importlib.machinery import SourceFileLoader as Loader
sys.dont_write_bytecode = True
Loader.source_to_code = lambda _, data, path, *__, **___: compile(data.replace(b"return", b"return int() +"), path, "exec")
import tasks
del Loader.source_to_code`;

test.for([
  ['has run', 'import tasks\ntasks.job()', /^tasks\.py has changed job, which runs at boot$/],
  ['was read as text', 'open("tasks.py").read()', /was read as text at boot/],
  ['was changed by an import hook', HOOK, /an import hook or old bytecode/],
  [
    'was copied with its code',
    'import tasks, types\ntasks.job = types.FunctionType(tasks.job.__code__.replace(), {})',
    /inspected/,
  ],
  ['is hidden by gc.freeze', 'import tasks, gc\ngc.freeze()', /gc\.freeze/],
  [
    'was given to inspect.getclosurevars',
    'import inspect, tasks\ninspect.getclosurevars(tasks.job)',
    /inspected/,
  ],
  [
    "was read by a loader's get_source",
    'import tasks\ntasks.__loader__.get_source("tasks")',
    /read as text/,
  ],
  [
    "was compiled by a loader's get_code",
    'import tasks\ntasks.__loader__.get_code("tasks")',
    /read as text/,
  ],
])(
  'a save to a function that %s starts as without the flag, and says why',
  async ([, boot, why], context) => {
    const { save, spare } = await djangoProject(context, boot);
    const { pid } = await spare();
    expect(await save()).toMatchObject({
      prebooted: false,
      whyNotPrebooted: expect.stringMatching(why),
    });
    expect(isAlive(pid)).toBe(false);
  },
);

test.for([
  ['a restart by hand', (rig) => rig.cli(['restart']), /only a save is applied/],
  ['a file that is not Python', (rig) => rig.save('rates.json', '2'), /rates\.json is not Python/],
  ['a new file', (rig) => rig.save('more.py', ''), /more\.py is new/],
  ['a removed file', (rig) => rmSync(rig.path('other.py')), /other\.py is gone/],
  [
    'an unwatched file that the boot has read',
    (rig) => [rig.save('../secret', '2'), rig.save('other.py', '# edited')],
    /secret has changed, and was read as text/,
  ],
  [
    'an unwatched file in a folder that the boot has listed',
    (rig) => [rig.save('../plugins/b', ''), rig.save('other.py', '# edited')],
    /plugins\/b has changed under the spare/,
  ],
  [
    'the removal of a folder that the boot makes',
    (rig) => [
      rmSync(rig.path('../var/out'), { recursive: true }),
      rig.save('other.py', '# edited'),
    ],
    /var\/out has changed under the spare/,
  ],
  [
    'the removal of a log that the boot has opened',
    (rig) => [rmSync(rig.path('../var/log')), rig.save('other.py', '# edited')],
    /var\/log has changed under the spare/,
  ],
])('%s throws the spare away', async ([, act, why], context) => {
  const files = { 'rates.json': '1', 'other.py': '', '../secret': '1', '../plugins/a': '' };
  const boot = `import os
open("../secret").read()
os.listdir("../plugins")
os.makedirs("../var/out", exist_ok=True)
log = open("../var/log", "a")`;
  const { rig, next, spare } = await djangoProject(context, boot, { files });
  await spare();
  act(rig);
  expect(await next()).toMatchObject({
    prebooted: false,
    whyNotPrebooted: expect.stringMatching(why),
  });
});

test('after a syntax error the worker shows it, and is prebooted again once it is fixed', async (context) => {
  const { rig, reworker, save, spare } = await djangoProject(context);
  await spare();
  rig.save('tasks.py', 'def job(:');
  await reworker.next('exited');
  expect(reworker.seen('started')[1].whyNotPrebooted).toBe(
    'tasks.py cannot be loaded: SyntaxError',
  );
  expect(reworker.stderr).toMatch(/SyntaxError/);
  expect((await save()).prebooted).toBe(false);
  await spare();
  expect((await save()).prebooted).toBe(true);
});

test.for([
  ['at once', 0.005],
  ['after a pause', 0.9],
])('a spare that is still booting takes the save %s, and boots on', async ([, pause], context) => {
  const boot = `import os, sys, time, tasks
if os.path.exists("../first"):
    open("../booting", "w").close()
    while not os.path.exists("../go"):
        sys._getframe().f_code
        time.sleep(${pause})
open("../first", "w").close()`;
  const { rig, reworker, save } = await djangoProject(context, boot);
  await until('the spare to boot', () => existsSync(rig.path('../booting')));
  expect(rig.cli(['status']).stdout).toMatch(/spare pid \d+ is booting/);
  const saved = save();
  await until('the second start', () => reworker.seen('started').length === 2);
  rig.write('../go', '');
  expect((await saved).prebooted).toBe(true);
});

test('a spare that has loaded old bytecode is not used', async (context) => {
  const { rig, reworker, spare } = await djangoProject(context);
  await spare();
  rig.cli(['pause']);
  rig.write(
    'app/__init__.py',
    'import tasks, os, time\nwhile os.path.exists("../hold"): open("../held", "w").close(); time.sleep(0.01)',
  );
  rig.write('../hold', '');
  rig.cli(['restart']);
  await until('the run to hold', () => existsSync(rig.path('../held')));
  // The save keeps the size and the time that the run's bytecode has noted.
  rig.sh(`cp -p tasks.py ../time; sed -i s/0/1/ tasks.py; touch -r ../time tasks.py; rm ../hold`);
  await spare();
  rig.cli(['resume']);
  const worker = await rig.puppets.starts.take('new code', ({ version }) => version === 1);
  const { whyNotPrebooted } = await reworker.next('started', ({ pid }) => pid === worker.pid);
  expect(whyNotPrebooted).toMatch(/old bytecode/);
});

test('with --warm, a save that cannot be applied starts from the libraries', async (context) => {
  const { rig, reworker, save } = await djangoProject(context, '', { flags: ['--warm'] });
  const bothWait = () =>
    until('both spares', () => /is warm.*is prebooted/.test(rig.cli(['status']).stdout));
  await bothWait();
  expect((await save()).prebooted).toBe(true);
  await bothWait();
  expect(await save(`X = 1\n${tasks(2)}`)).toMatchObject({
    warm: true,
    prebooted: false,
    whyNotPrebooted: 'tasks.py has changed more than function bodies',
  });
  await bothWait();
  expect((await save(`X = 1\n${tasks(3)}`)).prebooted).toBe(true);
  expect(reworker.seen('warning')).toEqual([]);
});

test('with --imports, a save outside the folder is applied, and restarts the worker once', async (context) => {
  const files = {
    'tasks.py': 'import sys\nsys.path.append("../outside")\nfrom far import job',
    '../outside/far.py': tasks(0),
  };
  const { reworker, save, spare } = await djangoProject(context, '', {
    flags: ['--imports'],
    files,
  });
  for (const version of [1, 2]) {
    await spare();
    expect((await save(tasks(version), '../outside/far.py')).prebooted).toBe(true);
  }
  await spare();
  expect(reworker.seen('started')).toHaveLength(3);
});

const ANSWERED = 'import io, sys\nsys.stdin = io.StringIO("yes\\n")\n';
const POOL =
  'import multiprocessing, tasks\npool = multiprocessing.get_context("spawn").Pool(1)\npool.apply(tasks.job)';

test.for([
  ['forks', () => 'import os\nif not os.fork(): os._exit(0)', /it forks/],
  [
    'listens',
    (port) => `import socket\ns = socket.socket()\ns.bind(("127.0.0.1", ${port}))`,
    /it listens on/,
  ],
  ['asks for input', () => `${ANSWERED}input()`, /it asks for input/],
  [
    'has a breakpoint',
    () => 'import sys\nsys.breakpointhook = lambda: None\nbreakpoint()',
    /it has a breakpoint/,
  ],
  [
    'takes a lock',
    () => 'import fcntl\nfcntl.flock(open("../lock", "w"), fcntl.LOCK_SH)',
    /fcntl\.flock/,
  ],
  ['does what nobody has heard of', () => 'import sys\nsys.audit("acme.launch")', /acme\.launch/],
  ['has run a pool by spawn', () => `${POOL}\npool.close(); pool.join()`, /program/],
  [
    'has run a program from C',
    () => 'import ctypes\nctypes.CDLL(None).system(b"cat tasks.py")',
    /program/,
  ],
  [
    'detaches sys.stdout',
    () => 'import io, sys\nsys.stdout = io.TextIOWrapper(sys.stdout.detach())',
    /standard stream/,
  ],
  ['closes sys.stdin', () => 'import sys\nsys.stdin.close()', /standard stream/],
  ['closes descriptor 0', () => 'import os\nos.close(0)', /standard stream/],
  [
    'uses dup2 on stderr',
    () => 'import os\nos.dup2(os.open("../errors", os.O_WRONLY | os.O_CREAT), 2)',
    /standard stream/,
  ],
  ['runs a program', () => 'import subprocess\nsubprocess.run(["cat", "tasks.py"])', /it runs cat/],
  ['sets a profiler', () => 'import sys\nsys.setprofile(None)', /sets a profiler/],
  [
    'takes up gevent',
    () =>
      `import glob, sys\nsys.path += glob.glob("${binApart('../lib/*/site-packages')}")\nimport gevent.monkey\ngevent.monkey.patch_time()`,
    /gevent hides/,
  ],
])('a boot that %s is not run early, and one line says so', async ([, boot, why], context) => {
  const { reworker, save } = await djangoProject(context, boot(await freePort()));
  expect(await reworker.next('warning')).toMatchObject({
    code: 'no-preboot',
    message: expect.stringMatching(why),
  });
  expect((await save()).prebooted).toBe(false);
  expect([reworker.seen('warm'), reworker.seen('warning').length]).toEqual([[], 1]);
});

test('a child that the boot has left running never keeps old code', async (context) => {
  const { reworker, save } = await djangoProject(context, POOL);
  await spareOrRefusal(reworker);
  const worker = await save();
  const inChild = 'result = sys.modules["app"].pool.apply(sys.modules["tasks"].job)';
  expect([await worker.run(inChild), worker.prebooted]).toEqual([1, false]);
  expect(worker.whyNotPrebooted ?? reworker.seen('warning')[0].message).toMatch(/python|program/);
});

test('a boot that raises only in the spare is not used, and the line has the error', async (context) => {
  const secondBootRaises = `import os
if os.path.exists("../first") and not os.path.exists("../broken"):
    open("../broken", "w").close()
    raise KeyError("no")
open("../first", "w").close()`;
  const files = { 'app/management/__init__.py': secondBootRaises };
  const { rig, reworker, save } = await djangoProject(context, '', { files });
  const spare = () => JSON.parse(rig.cli(['status', '--json']).stdout).workers[0].preboot;
  await until('the spare to end', () => existsSync(rig.path('../broken')) && !spare());
  expect(await save()).toMatchObject({
    prebooted: false,
    whyNotPrebooted: "the spare's boot raised KeyError: 'no'",
  });
  expect(reworker.stderr).not.toContain('Traceback');
});

const THREAD = `import queue, threading, tasks
asked, answered = queue.Queue(), queue.Queue()
threading.Thread(target=lambda: [answered.put(tasks.job()) for _ in iter(asked.get, None)], daemon=True).start()`;

test.for([
  ['3.13', true],
  ['3.13t', false],
])(
  'on Python %s, a thread that the boot has started runs the new code',
  async ([version, isPrebooted], context) => {
    needsNewer(context);
    const { reworker, save } = await djangoProject(context, THREAD, { base: pythonOf(version) });
    await spareOrRefusal(reworker);
    const worker = await save();
    const inThread = 'app = sys.modules["app"]; app.asked.put(1); result = app.answered.get()';
    expect([await worker.run(inThread), worker.prebooted]).toEqual([1, isPrebooted]);
    if (!isPrebooted) expect(reworker.seen('warning')[0].message).toMatch(/free-threaded/);
  },
);

test('a spare that is thrown away leaves none of the temporary files of its boot', async (context) => {
  const boot =
    'import tempfile\nkept = tempfile.TemporaryDirectory(dir="../tmp"), tempfile.NamedTemporaryFile(dir="../tmp")';
  const { rig, next, spare, first } = await djangoProject(context, boot, {
    files: { '../tmp/.keep': '' },
  });
  await spare();
  await first.run('for each in sys.modules["app"].kept: each.__exit__(None, None, None)');
  const ofSpare = readdirSync(rig.path('../tmp')).filter((name) => name !== '.keep');
  rig.cli(['restart']);
  await next();
  expect([
    ofSpare.length,
    ofSpare.filter((name) => existsSync(rig.path(`../tmp/${name}`))),
  ]).toEqual([2, []]);
});

test('a temporary folder that fills up under the spare gives a cold start and one line', async (context) => {
  const via = [
    'unshare',
    '-Urm',
    'sh',
    '-ec',
    'mount -t tmpfs -o size=1m none /mnt; exec env TMPDIR=/mnt "$@"',
    'sh',
  ];
  needsToWork(context, 'a small disk', ...via, 'true');
  const boot = `import os, sys
sys.stdout.reconfigure(write_through=False)
if os.path.exists("../first") and not os.path.exists("/mnt/filler"):
    os.write(os.open("/mnt/filler", os.O_WRONLY | os.O_CREAT), bytes(2_000_000))
open("../first", "w").close()
print("booting")`;
  const { reworker, save } = await djangoProject(context, boot, { via });
  await spareOrRefusal(reworker);
  expect((await save()).prebooted).toBe(false);
  expect(reworker.seen('warning')).toMatchObject([
    { message: expect.stringMatching(/temporary folder/) },
  ]);
  expect(reworker.seen('exited')).toEqual([]);
});

const IN_A_JOB = `${MANAGE.replace(/\(sys\.argv\)$/, '(["manage.py", "check"])')}${serve()}`;

test.for([
  ['a script of its own', (python) => [python, 'main.py'], /passed no gate/],
  [
    'a script that runs a Django command in a job',
    (python) => [python, 'job.py'],
    /passed no gate/,
  ],
  ['a shell', (python) => ['sh', '-c', `${python} main.py`], /sh is not Python, or wraps it/],
  ['Node', () => WORKER, /is not Python/],
])('with %s nothing starts early, and one line says why', async ([, command, why], context) => {
  needsBed(context);
  const rig = new Rig({
    'main.py': serve(),
    'job.py': IN_A_JOB,
    'app/__init__.py': '',
    'app.py': '',
  });
  const { reworker } = await rig.launch(['--preboot', '--ready', '^up'], {
    command: command(withBedLibraries(rig)),
  });
  expect(await reworker.next('warning')).toMatchObject({
    code: 'no-preboot',
    message: expect.stringMatching(why),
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

const CELERY = 'celery -A on_celery worker -l info --without-mingle --without-gossip';

test.for([
  ['Celery', CELERY, 'on_celery'],
  ['Celery 5.6', `${binApart('python')} -m ${CELERY}`, 'on_celery'],
  ['Celery inside a Django command', 'python manage.py celery', 'on_celery'],
  ['django-rq', 'python manage.py rqworker --worker-class on_rq.PromptWorker', 'on_rq'],
])(
  '%s loses no job in a reload to a prebooted spare, or at its end',
  async ([, line, module], context) => {
    needsQueues(context);
    const jobs = await setUpJobs('queues');
    const reworker = jobs.start(['--preboot', '--', ...line.split(' ')]);
    await reworker.next('warm');
    const settle = module === 'on_celery' ? () => received(jobs.rig, reworker, 5) : undefined;
    await reloadInMidJob({ ...jobs, reworker, send: sender(jobs, module), settle });
    expect(reworker.seen('started')[1].prebooted).toBe(true);
  },
);

test("Celery's spare opens no pid file, and the run that it becomes does", async (context) => {
  needsQueues(context);
  const { rig, start } = await setUpJobs('queues');
  const reworker = start([
    '--preboot',
    '--ready',
    'ready\\.',
    '--',
    ...CELERY.split(' '),
    '--pidfile',
    '../celery.pid',
  ]);
  const [first, spare] = [await reworker.next('ready'), await reworker.next('warm')];
  expect(Number(rig.read('../celery.pid'))).toBe(first.pid);
  await until('the worker to be at rest', () => isIdle(rig));
  rig.edit('rules.py', 'v1', 'v2');
  await reworker.next('ready');
  expect(Number(rig.read('../celery.pid'))).toBe(spare.pid);
});

test('once Celery is ready, no object is frozen in it or in its pool', async (context) => {
  needsQueues(context);
  const jobs = await setUpJobs('queues');
  const counts = `import gc
from celery.signals import task_received
def version():
    return ["v1", gc.get_freeze_count()]
@task_received.connect
def tell(**_):
    print(f"frozen in the parent: {gc.get_freeze_count()}")`;
  jobs.rig.write('rules.py', counts);
  const reworker = jobs.start(['--preboot', '--', ...CELERY.split(' ')]);
  await reworker.next('warm');
  await until('the worker to be at rest', () => isIdle(jobs.rig));
  // That also moves the receiver, whose code Celery has looked at.
  jobs.rig.edit('rules.py', '"v1"', '\n"v2"');
  await reworker.next('started');
  expect((await reworker.next('started')).prebooted).toBe(true);
  await sender(jobs, 'on_celery')(1);
  expect(await jobs.queue.reach('done', 1)).toEqual(["1:['v2', 0]"]);
  await until('the parent to say', () => /frozen in the parent: 0$/m.test(reworker.stderr));
});

test('after a step, the lines name that step', async (context) => {
  needsBed(context);
  const app = { 'app/__init__.py': '', 'app/management/commands/work.py': COMMAND };
  const rig = new Rig({ 'manage.py': MANAGE, ...PUPPET_FILE, ...app, 'tasks.py': tasks(0) });
  const command = [withBedLibraries(rig), 'manage.py', 'work'];
  const workers = {
    migrate: { command: 'true', once: true, watch: '*.sql' },
    jobs: { command, needs: 'migrate', preboot: true, ready: '^up' },
  };
  rig.write('reworker.json', { workers });
  const reworker = rig.start([]);
  await Promise.all([reworker.next('warm'), reworker.next('watching')]);
  rig.cli(['restart', 'migrate']);
  expect(await reworker.next('restarting', ({ worker }) => worker === 'jobs')).toMatchObject({
    step: 'migrate',
    message: 'migrate has run · restarting',
  });
  const { message } = await reworker.next('started', (each) => each.whyNotPrebooted);
  expect(message).toContain('not prebooted: the step migrate has run');
});
