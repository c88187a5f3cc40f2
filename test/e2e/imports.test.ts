import { existsSync, readdirSync, rmSync, statSync, symlinkSync, utimesSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { bed, needsBed } from '../support/bed/install.ts';
import '../support/bed/node.ts';
import { bin } from '../support/bed/python.ts';
import { nothingHappens, until } from '../support/inbox.ts';
import { sender, setUpJobs } from '../support/jobs.ts';
import { needs } from '../support/needs.ts';
import { NEWER_PATH, needsNewer } from '../support/newer.ts';
import { booted, TSX, underImports } from '../support/probed.ts';
import { ROOT } from '../support/project.ts';
import { PUPPET } from '../support/puppeteer.ts';
import { serve, virtualenv } from '../support/python.ts';
import { needsQueues } from '../support/queue.ts';
import { Rig } from '../support/rig.ts';

describe('Python', () => {
  const FILES = {
    'main.py': `import tasks${serve()}`,
    'tasks.py': '',
    'lazy.py': 'V = 1',
    'test_tasks.py': '',
  };
  async function python(files = {}, flags = [], words = ['main.py']) {
    const rig = new Rig({ ...FILES, ...files });
    const venv = virtualenv(rig, { 'library.py': '' });
    return Object.assign(
      await underImports(rig, [venv.python, ...words], ['--ready', '^up', ...flags]),
      { rig },
      venv,
    );
  }

  test('only what it has loaded restarts it, and explain knows', async () => {
    const run = await python({ 'front/app.ts': '', 'mail.html': '', 'prompt.txt': '' });
    for (const path of ['test_tasks.py', 'front/app.ts', 'mail.html']) await run.passes(path);
    expect(run.rig.cli(['explain', 'tasks.py', 'test_tasks.py']).stdout).toBe(
      'tasks.py: restarts · the worker has loaded it\ntest_tasks.py: does not restart · the worker has not loaded it\n',
    );
    await run.restarts('tasks.py');
    for (const path of ['mail.html', 'prompt.txt']) {
      await run.worker.run(`import pathlib; pathlib.Path("${path}").read_text()`);
      await run.restarts(path);
    }
  });

  test('a module that is passed over is not run from stale bytecode later', async () => {
    const run = await python();
    run.rig.sh(`'${run.python}' -m py_compile lazy.py`);
    const { mtime } = statSync(run.rig.path('lazy.py'));
    await run.passes('lazy.py', 'V = 2');
    utimesSync(run.rig.path('lazy.py'), mtime, mtime);
    expect(await run.worker.run('import lazy; result = lazy.V')).toBe(2);
    await run.restarts('lazy.py', 'V = 3');
  });

  test.each(['fork', 'spawn', 'forkserver'])(
    'a lazy import in a child by %s counts',
    async (method) => {
      const main = `import multiprocessing, puppet
if __name__ == "__main__":
    multiprocessing.get_context("${method}").Process(target=puppet.serve).start()
    print("up", flush=True)`;
      const run = await python({ 'main.py': main });
      await run.passes('lazy.py');
      await run.worker.run('import lazy');
      await run.restarts('lazy.py');
    },
  );

  test('what it writes itself does not count, but a later edit of code that it wrote does', async () => {
    const run = await python({ 'report.html': '' });
    const job = `import pathlib
pathlib.Path("report.html").read_text()
pathlib.Path("../draft").write_text("new")
os.replace("../draft", "report.html")
pathlib.Path("generated.py").write_text("x = 1")
import generated`;
    await run.worker.run(job);
    await until(
      'both files',
      () => run.reworker.seen('not-restarting').flatMap(({ changes }) => changes).length >= 2,
    );
    await nothingHappens(1200);
    expect(run.reworker.seen('restarting')).toEqual([]);
    await run.restarts('generated.py');
  });

  test('a loaded file outside the folder is watched, also after a crash, but no library and nothing ignored', async () => {
    const main = `import sys\nsys.path.append("../lib")\nimport rates, noise, library${serve()}`;
    const run = await python({ 'main.py': main, '../lib/rates.py': '', '../lib/noise.py': '' }, [
      '-i',
      'noise.py',
    ]);
    run.rig.save('../lib/noise.py', '# edited');
    run.rig.save(`${run.site}/library.py`, '# edited');
    await nothingHappens();
    await run.restarts('../lib/rates.py');
    run.rig.save('../lib/rates.py', 'broken(');
    await run.reworker.next('restarting');
    await run.reworker.next('exited');
    await run.restarts('../lib/rates.py', '');
  });

  test('an upload that a job reads, and that is then cleared away, restarts nothing', async () => {
    const run = await python();
    run.rig.write('../upload.csv', 'a');
    await run.worker.run('open("../upload.csv").close()');
    await nothingHappens();
    rmSync(run.rig.path('../upload.csv'));
    await nothingHappens();
    expect(run.reworker.seen('restarting')).toEqual([]);
  });

  test.each([
    ['the temporary folder', '../tmp'],
    ['a folder of its own', '../spool'],
  ])('after jobs have read many files in %s, the late ones are not polled', async (_, folder) => {
    const rig = new Rig({ ...FILES, '../tmp/.keep': '', 'mail.html': '' });
    for (let number = 0; number < 1500; number++) rig.write(`${folder}/${number}.dat`, '');
    const env = { TMPDIR: rig.path('../tmp') };
    const run = await underImports(rig, [virtualenv(rig).python, 'main.py'], ['--ready', '^up'], {
      env,
    });
    await run.worker.run(`for number in range(1500): open(f"${folder}/{number}.dat").close()`);
    await run.worker.run('open("mail.html").close()');
    await run.passes('lazy.py');
    rig.save(`${folder}/1499.dat`, 'edited');
    await nothingHappens(1500);
    await run.restarts('mail.html');
  });

  test('a watched file in the temporary folder counts, though its reads are not reported', async () => {
    const rig = new Rig({ ...FILES, '../tmp/rates.json': '1' });
    const flags = ['--ready', '^up', '--watch', '.', '--watch', '../tmp'];
    const env = { TMPDIR: rig.path('../tmp') };
    const run = await underImports(rig, [virtualenv(rig).python, 'main.py'], flags, { env });
    await run.worker.run('open("../tmp/rates.json").close()');
    await run.restarts('../tmp/rates.json');
  });

  test('env files, named files and new code always count', async () => {
    const files = { '.env.local': '', 'vars.txt': '', 'schema.xsd': '' };
    const run = await python(files, ['-w', '.', '-w', 'schema.xsd', '--env-file', 'vars.txt']);
    for (const path of Object.keys(files)) await run.restarts(path);
    await run.restarts('plugins/new.py', '');
  });

  test('any file restarts it while it boots, and when it is down', async () => {
    const rig = new Rig(FILES);
    const command = [virtualenv(rig).python, 'main.py'];
    const { reworker } = await rig.launch(['--imports', '--ready', 'never'], { command });
    rig.save('lazy.py', 'V = 2');
    void (await rig.puppets.next()).run('os._exit(1)').catch(() => {});
    await reworker.next('exited');
    rig.save('lazy.py', 'V = 3');
    await rig.puppets.next();
  });

  test.each([
    ['python -I', {}, ['-I', 'main.py'], /python does not report/],
    [
      'a child in another language',
      {
        'main.py': `import subprocess\nsubprocess.Popen(["sleep", "999"], preexec_fn=lambda: 0)${serve()}`,
      },
      ['main.py'],
      /sleep does not report/,
    ],
    [
      'an exec without the probe',
      {
        'wrap.py':
          'import os, sys\nos.execve(sys.executable, [sys.executable, "main.py"], os.environ)',
      },
      ['wrap.py'],
      /python does not report/,
    ],
  ])('with %s every file counts, which one line says', async (_, files, words, message) => {
    const run = await python({ 'main.py': serve(), ...files }, [], words);
    await run.restarts('lazy.py');
    await run.restarts('test_tasks.py');
    expect(run.reworker.seen('warning')).toMatchObject([
      { code: 'no-probe', message: expect.stringMatching(message) },
    ]);
  });

  test('once its log is gone, every file counts', async () => {
    const rig = new Rig({ ...FILES, '../tmp/.keep': '' });
    const run = await underImports(rig, [virtualenv(rig).python, 'main.py'], [], {
      env: { TMPDIR: rig.path('../tmp') },
    });
    rig.sh('rm -r ../tmp/reworker-probe-*');
    await run.restarts('lazy.py');
    await run.passes('lazy.py');
    run.reworker.child.kill('SIGKILL');
    // From Node 22.8 on, the CLI's compile cache is there too.
    const left = () =>
      readdirSync(rig.path('../tmp')).filter((name) => name !== 'node-compile-cache');
    await until('the guardian to clear up', () => left().length === 1);
  });

  test('open and its kin are the real ones', async () => {
    const run = await python();
    const code = `import _io, io, posix
result = [open is _io.open, io.open is _io.open, os.open is posix.open, type(open).__name__]`;
    expect(await run.worker.run(code)).toEqual([true, true, true, 'builtin_function_or_method']);
  });

  test('a file that a job copies into a temporary folder still counts', async () => {
    const run = await python({ 'rules.yaml': '' });
    await run.worker.run(`import shutil, tempfile
with tempfile.TemporaryDirectory() as folder:
    shutil.copy("rules.yaml", folder)`);
    await run.restarts('rules.yaml');
  });

  test('a module with a dot in its name counts when it comes from bytecode', async () => {
    const main = `from importlib.machinery import SourceFileLoader
SourceFileLoader("conf", __import__("os").path.abspath("a.conf.py")).get_code("conf")${serve()}`;
    const run = await python({ 'main.py': main, 'a.conf.py': '' });
    await run.restarts('main.py');
    await run.restarts('a.conf.py');
  });

  test('a package that is linked into site-packages counts', async () => {
    const rig = new Rig({
      'main.py': `import linked${serve()}`,
      'src/linked/__init__.py': '',
      'lazy.py': '',
    });
    const { python, site } = virtualenv(rig);
    symlinkSync(rig.path('src/linked'), rig.path(`${site}/linked`));
    const run = await underImports(rig, [python, 'main.py'], ['--ready', '^up']);
    await run.passes('lazy.py');
    await run.restarts('src/linked/__init__.py');
  });

  test('a file that it has looked for counts when it comes, and when it returns', async () => {
    const main = `try:\n    open("welcome.txt").close()\nexcept OSError:\n    pass${serve()}`;
    const run = await python({ 'main.py': main });
    await run.restarts('welcome.txt', 'hello');
    rmSync(run.rig.path('welcome.txt'));
    await nothingHappens(7000);
    await run.restarts('welcome.txt', 'hello again');
  });

  test.each(['rules', '../rules'])('a new file in %s, which it globs, counts', async (folder) => {
    const main = `import glob\nfor path in glob.glob("${folder}/*.yaml"):\n    open(path).close()${serve()}`;
    const run = await python({ 'main.py': main, [`${folder}/a.yaml`]: '' });
    await run.restarts(`${folder}/b.yaml`, 'b: 1');
  });

  test.each(['cache/rates.bin', '../rates.bin'])(
    'when another process rewrites %s, the line names an --ignore that works',
    async (path) => {
      const files = {
        'main.py': `open("${path}").close()${serve()}`,
        [path]: '',
        '.gitignore': 'cache\n',
      };
      const run = await python(files);
      const { toIgnore, message } = await run.restarts(path);
      expect(message).toContain(`--ignore "${toIgnore}"`);
      expect((await run.restarts('main.py')).toIgnore).toBeUndefined();
      const ignoring = await python(files, ['--ignore', toIgnore]);
      ignoring.rig.save(path, 'new');
      await nothingHappens();
      await ignoring.restarts('main.py');
    },
  );

  test('after a child that had no probe, every file counts', async () => {
    const run = await python();
    await run.worker.run(
      'import subprocess; subprocess.run(["uname"]); subprocess.run([sys.executable, "tasks.py"])',
    );
    await run.passes('lazy.py');
    await run.worker.run('import subprocess; subprocess.run(["cat", "lazy.py"])');
    await run.restarts('lazy.py');
    expect(run.reworker.seen('warning')).toMatchObject([
      { message: expect.stringContaining('cat does not report') },
    ]);
  });

  test('without -v, a burst of saves and the output of many jobs get a line each', async () => {
    const names = ['a', 'b', 'c', 'd', 'e'].map((name) => `${name}.py`);
    const rig = new Rig({ ...FILES, ...Object.fromEntries(names.map((name) => [name, ''])) });
    const reworker = rig.start(['--imports', '--', virtualenv(rig).python, 'main.py'], {
      json: false,
    });
    const worker = await rig.puppets.next();
    await booted(rig);
    for (const name of names) rig.save(name, '# edited');
    await reworker.printed(/a\.py.* not loaded by the worker, so no restart/);
    for (const number of [1, 2, 3]) {
      await worker.run(`open("report${number}.html", "w").close()`);
      await reworker.printed(/report1\.html.* written by the worker, so no restart/);
      await nothingHappens();
    }
    expect(reworker.stderr.match(/written by/g)).toHaveLength(1);
    expect(reworker.stderr.match(/not loaded/g).length).toBeLessThanOrEqual(2);
  });

  test('it reports from behind poe', async (context) => {
    needsBed(context);
    const rig = new Rig(FILES);
    const task = `${virtualenv(rig).python} main.py`;
    rig.write(
      'pyproject.toml',
      `[tool.poe]\nexecutor = "simple"\n[tool.poe.tasks]\nwork = "${task}"\n`,
    );
    const run = await underImports(rig, [bin('poe'), 'work'], ['--warm']);
    await run.passes('lazy.py');
    await run.restarts('tasks.py');
    expect(run.reworker.seen('warning')).toMatchObject([
      { message: expect.stringMatching(/cold: poe is a wrapper/) },
    ]);
    expect(run.reworker.seen('warm')).toEqual([]);
  });

  test("Celery: beat's schedule restarts nothing", async (context) => {
    needsQueues(context);
    const { rig, start } = await setUpJobs('queues');
    rig.write(
      'on_beat.py',
      'from on_celery import app\napp.conf.beat_sync_every = 1\napp.add_periodic_task(0.2, app.signature("on_celery.process", [1, False]))',
    );
    for (const _round of ['with no schedule', 'with the one that is left']) {
      const reworker = start('--imports -- python -m celery -A on_beat beat -l info'.split(' '));
      await reworker.printed(/(Sending due task.*){12}/s);
      await reworker.stop();
      expect([reworker.seen('restarting'), reworker.seen('warning')]).toEqual([[], []]);
    }
  });

  test('it reports from behind uv run, a shell script and a launcher in Python', async (context) => {
    needsBed(context);
    const rig = new Rig({
      ...FILES,
      'start.sh': 'export PYTHONPATH=src:$PYTHONPATH\ncd .\n"$@"\n',
    });
    const { python } = virtualenv(rig);
    rig.write('../poetry', 'import os, sys\nos.execve(sys.argv[2], sys.argv[2:], os.environ)');
    const via = [bin('uv'), 'run', '--no-project', 'sh', 'start.sh', python, '../poetry', 'run'];
    const run = await underImports(rig, [...via, python, 'main.py']);
    expect(await run.worker.run('result = os.environ["PYTHONPATH"]')).toBe('src:');
    await run.passes('lazy.py');
    await run.restarts('tasks.py');
  });

  test("Celery: a lazy import in the pool counts, and the job's report does not", async (context) => {
    needsQueues(context);
    const jobs = await setUpJobs('queues', { REPORT: 'report.html' });
    const { rig, queue } = jobs;
    rig.write('lazy.py', '');
    rig.edit('ledger.py', '    redis = ', '    import lazy\n    redis = ');
    const reworker = jobs.start(
      '--imports --ready ready. -- python -m celery -A on_celery worker -l info'.split(' '),
    );
    await reworker.next('ready');
    await booted(rig);
    rig.save('lazy.py', '# 1');
    await reworker.next('not-restarting');
    await sender(jobs, 'on_celery')(1, true);
    await reworker.next('not-restarting', ({ changes }) => changes[0].path === 'report.html');
    await queue.release();
    await queue.reach('done', 1);
    await nothingHappens(2000);
    expect(reworker.seen('linked')).toEqual([]);
    rig.save('lazy.py', '# 2');
    expect((await reworker.next('restarting')).changes).toMatchObject([{ path: 'lazy.py' }]);
  });
});

describe('Node', () => {
  const puppet = JSON.stringify(PUPPET);
  const FILES = {
    'main.cjs': `require('./common.cjs'); import('./module.mjs').then(() => require(${puppet}));`,
    'common.cjs': '',
    'module.mjs': 'import "../lib/outside.mjs"',
    '../lib/outside.mjs': '',
    'unused.js': '',
    'mail.html': '',
    'package.json': { scripts: { dev: 'node main.cjs' } },
  };
  const options = { env: { PUPPET_READS: 'none' } };

  test.each([['node main.cjs'], ['npm run dev']])(
    '%s: modules of both kinds count, and data as usual',
    async (line) => {
      const rig = new Rig(FILES);
      const run = await underImports(rig, line.split(' '), [], options);
      expect(
        Object.keys(run.worker.env).filter((name) =>
          /REWORKER_PROBE|NODE_OPTIONS|PYTHONPATH/.test(name),
        ),
      ).toEqual([]);
      await run.passes('unused.js');
      for (const path of ['common.cjs', 'module.mjs', '../lib/outside.mjs', 'mail.html'])
        await run.restarts(path);
    },
  );

  test.each(['module', 'commonjs'])('tsx, in a package of type %s', async (type) => {
    const main = `import './rules.ts'; import(${puppet});`;
    const rig = new Rig({
      'package.json': { type },
      'main.ts': main,
      'rules.ts': 'let a: 1',
      'rules.test.ts': '',
    });
    const run = await underImports(rig, [TSX, 'main.ts'], [], options);
    await run.passes('rules.test.ts');
    await run.restarts('rules.ts');
  });

  test.each([
    ['a forked child', `require('child_process').fork('other.cjs')`],
    ['a thread', `new (require('worker_threads').Worker)('./other.cjs')`],
    [
      'a thread with an execArgv',
      `new (require('worker_threads').Worker)('./other.cjs', { execArgv: [] })`,
    ],
    ['a thread with an env', `new (require('worker_threads').Worker)('./other.cjs', { env: {} })`],
  ])('what %s loads counts', async (_, start) => {
    const main = `${start}.on('message', () => require(${puppet}))`;
    const other = `import('./module.mjs').then(() => (require('worker_threads').parentPort?.postMessage(1), process.send?.(1)));
setInterval(() => {}, 1000)`;
    const rig = new Rig({ ...FILES, 'main.cjs': main, 'other.cjs': other });
    const run = await underImports(rig, ['node', 'main.cjs'], [], options);
    await run.passes('unused.js');
    await run.restarts('module.mjs');
  });

  test.each([
    ['its script', { dev: 'cp unused.js common.cjs && node main.cjs' }, []],
    ['a pre script', { predev: 'cp unused.js common.cjs', dev: 'node main.cjs' }, []],
    ['--check', { dev: 'node main.cjs' }, ['--check', 'true']],
  ])('with a build in %s, the sources count', async (_, scripts, flags) => {
    const rig = new Rig({ ...FILES, 'package.json': { scripts } });
    const run = await underImports(
      rig,
      ['npm', 'run', 'dev'],
      ['-i', 'common.cjs', ...flags],
      options,
    );
    await run.restarts('unused.js');
  });

  test.for([
    ['ts-node', bed('node/node_modules/.bin/ts-node'), '-T'],
    ['tsx', TSX],
  ])(
    'the cache of %s in the temporary folder restarts nothing, and gets no line',
    async ([, ...words], context) => {
      needsBed(context);
      const files = {
        'main.ts': `import './rules'; require(${puppet});`,
        'rules.ts': 'let a: 1',
        '../tmp/.keep': '',
      };
      const rig = new Rig({
        ...files,
        'tsconfig.json': { compilerOptions: { module: 'commonjs' } },
      });
      const env = { ...options.env, TMPDIR: rig.path('../tmp') };
      const run = await underImports(rig, [...words, 'main.ts'], [], { env });
      for (const _ of [1, 2]) await run.restarts('rules.ts');
      await nothingHappens(1500);
      expect([run.reworker.seen('started').length, run.reworker.seen('not-restarting')]).toEqual([
        3,
        [],
      ]);
    },
  );

  test('behind node --run, what the script loads counts', async (context) => {
    needsNewer(context);
    const run = await underImports(new Rig(FILES), ['node', '--run', 'dev'], [], {
      env: { ...options.env, PATH: NEWER_PATH },
    });
    await run.passes('unused.js');
    await run.restarts('../lib/outside.mjs');
  });

  test("what BullMQ's threads load counts", async (context) => {
    needs(context, 'redis-server');
    const { rig, start } = await setUpJobs('bullmq');
    symlinkSync(`${ROOT}node_modules`, rig.path('node_modules'));
    rig.write('unused.js', '');
    rig.write(
      'job.js',
      `import { VERSION } from './pricing/rules.js'; export default async () => VERSION;`,
    );
    rig.write(
      'threads.js',
      `import { Queue, Worker } from 'bullmq';
const connection = { url: process.env.REDIS_URL };
new Worker('orders', new URL('job.js', import.meta.url), { connection, useWorkerThreads: true })
  .on('completed', (_, result) => console.log('done', result));
await new Queue('orders', { connection }).add('order', {});`,
    );
    const reworker = start(['--imports', '--ready', '^done', '--', 'node', 'threads.js']);
    await reworker.printed(/done v1/);
    await booted(rig);
    rig.save('unused.js', '// edited');
    await reworker.next('not-restarting');
    rig.edit('pricing/rules.js', 'v1', 'v2');
    await reworker.printed(/done v2/);
  });

  test('after a child that had no probe, every file counts', async () => {
    const main = `require('child_process').execSync('node unused.js'); require(${puppet})`;
    const run = await underImports(
      new Rig({ ...FILES, 'main.cjs': main }),
      ['node', 'main.cjs'],
      [],
      options,
    );
    await run.restarts('unused.js');
  });

  test('a link that is pointed elsewhere counts', async () => {
    const rig = new Rig({
      ...FILES,
      'main.cjs': `require('./link.js'); require(${puppet})`,
      'other.js': '// other',
    });
    symlinkSync('unused.js', rig.path('link.js'));
    await underImports(rig, ['node', 'main.cjs'], [], options);
    rig.sh('ln -sf other.js link.js');
    await rig.puppets.next();
  });
});

test('of several workers, a save restarts those that have loaded the file', async () => {
  const rig = new Rig({
    'a.py': `import shared, only_a${serve('"a"')}`,
    'b.py': `import shared${serve('"b"')}`,
  });
  const { python } = virtualenv(rig);
  for (const path of ['shared.py', 'only_a.py']) rig.write(path, '');
  const workers = { a: { command: [python, 'a.py'] }, b: { command: [python, 'b.py'] } };
  rig.write('reworker.json', { imports: true, workers });
  expect(rig.cli(['explain', 'a.py']).stdout).toContain('only a running reworker can tell');
  const reworker = rig.start([]);
  await Promise.all([rig.puppets.next('a'), rig.puppets.next('b'), reworker.next('watching')]);
  await booted(rig);
  rig.save('only_a.py', '# 1');
  await Promise.all([
    rig.puppets.next('a'),
    reworker.next('not-restarting', ({ worker }) => worker === 'b'),
  ]);
  rig.save('shared.py', '# 1');
  await Promise.all([rig.puppets.next('a'), rig.puppets.next('b')]);
  expect(
    reworker
      .seen('restarting')
      .map(({ worker }) => worker)
      .sort(),
  ).toEqual(['a', 'a', 'b']);
  expect(existsSync(rig.path('__pycache__'))).toBe(true);
});
