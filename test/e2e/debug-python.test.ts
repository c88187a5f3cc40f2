import { spawn, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { isPortFree } from '../../src/process/sockets.ts';
import { needsBed } from '../support/bed/install.ts';
import { bin } from '../support/bed/python.ts';
import { Editor } from '../support/debug-clients.ts';
import { breakRhythm, until } from '../support/inbox.ts';
import { freePort } from '../support/ports.ts';
import { processesIn } from '../support/processes.ts';
import { cleanEnv, ROOT } from '../support/project.ts';
import { CELERY_WORKER, needsQueues, startQueue } from '../support/queue.ts';
import { Rig } from '../support/rig.ts';

const PYTHON = bin('python');
const script = (version) => `import time
version = ${version}
print("booted", version, flush=True)
time.sleep(1000)
`;
const at = (port) => ({ connect: { host: '127.0.0.1', port } });

test('--debug: attach once, and a breakpoint in a Celery prefork task hits in 10 runs in a row', {
  timeout: 400_000,
}, async (context) => {
  needsQueues(context);
  const queue = await startQueue(() => reworker.transcript());
  onTestFinished(() => queue.close());
  const rig = new Rig({}).copyFixture('shop');
  const port = await freePort();
  const reworker = rig.start(['-t', 'never', '--debug', port, '--', ...CELERY_WORKER, '-c', '1'], {
    env: queue.env,
  });
  await Promise.all([reworker.next('debugger'), reworker.next('watching')]);
  const line = rig.lineOf('orders/tasks.py', 'record(number');
  const editor = new Editor(rig.path('orders/tasks.py'), line, () => reworker.transcript());
  await editor.attach(at(port));
  for (let run = 1; run <= 10; run++) {
    await breakRhythm(run);
    rig.edit('orders/pricing/rules.py', /"v\w+"/, `"v${run}x"`);
    await reworker.next('restarting');
    // The job of the run before is paused at the save, and must still finish.
    if (run > 1) await (await editor.last).resume();
    await reworker.next('stopped');
    await queue.sendTask([run]);
    editor.last = await editor.hit('VERSION');
    expect(editor.last).toMatchObject({ value: `'v${run}x'`, line });
  }
  await editor.last.resume();
  expect(await reworker.stop()).toBe(0);
  expect(await queue.list('done')).toEqual(
    Array.from({ length: 10 }, (_, index) => `${index + 1}:v${index + 1}x`),
  );
  expect([processesIn(rig.dir), await isPortFree(port)]).toEqual([[], true]);
});

test("--debug: a virtualenv's console script runs with no client, and start-up code hits once there is one", async (context) => {
  needsBed(context);
  const rig = new Rig({ 'main.py': script(0) });
  rig.write('env/bin/work', `#!${PYTHON}\nimport sys\nsys.path.insert(0, "")\nimport main\n`);
  rig.sh('chmod +x env/bin/work');
  const port = await freePort();
  const reworker = rig.start(['--debug', port, '--', 'work'], {
    env: { PATH: `${rig.path('env/bin')}:${process.env.PATH}` },
  });
  await reworker.printed(/booted 0/);
  const editor = new Editor(rig.path('main.py'), 3, () => reworker.transcript());
  await editor.attach(at(port));
  for (const run of [1, 2]) {
    rig.save('main.py', script(run));
    expect((await editor.hit('version')).value).toBe(String(run));
  }
});

test('--debug: a worker that is paused says that it is waiting on the debugger', async (context) => {
  needsBed(context);
  const rig = new Rig({
    'main.py': script(0).replace(
      'import time',
      'import signal, time; signal.signal(15, lambda *_: None)',
    ),
  });
  const port = await freePort();
  const reworker = rig.start(['--debug', port, '-t', '2s', '--', PYTHON, 'main.py']);
  await reworker.printed(/booted 0/);
  const editor = new Editor(rig.path('main.py'), 3, () => reworker.transcript());
  await editor.attach(at(port));
  rig.change();
  await editor.hit('version');
  rig.change();
  await reworker.next('waiting');
  expect((await reworker.next('waiting')).message).toMatch(/waiting on the debugger/);
});

test('--debug: after SIGKILL to reworker, the worker, the host and the adapter all end', async (context) => {
  needsBed(context);
  const rig = new Rig({ 'main.py': script(0) });
  const port = await freePort();
  const reworker = rig.start(['--debug', port, '--', PYTHON, 'main.py']);
  await reworker.printed(/booted 0/);
  reworker.child.kill('SIGKILL');
  await until('all to end', () => processesIn(rig.dir).length === 0);
  // A process loses its working folder before its last thread lets go of its sockets.
  await until('the port to be free', () => isPortFree(port));
});

test('--debug: a missing debugpy is a clear error before anything starts', async (context) => {
  needsBed(context);
  const rig = new Rig({ 'main.py': script(0) });
  rig.sh(`${PYTHON} -m venv --without-pip env`);
  const { status, stdout, stderr } = rig.cli([
    '--debug',
    String(await freePort()),
    '--',
    'env/bin/python',
    'main.py',
  ]);
  expect([status, stdout]).toEqual([2, '']);
  expect(stderr).toMatch(
    /^.*debugpy is not installed for .*env\/bin\/python\. Install it: .* -m pip install debugpy\n$/,
  );
});

test('an editor launches the host: breakpoints hit in every run, and ending the session ends all', async (context) => {
  needsBed(context);
  const rig = new Rig({ 'main.py': script(0) });
  const adapter = spawn(PYTHON, ['-m', 'debugpy.adapter'], { env: cleanEnv() });
  onTestFinished(() => void adapter.kill());
  const editor = new Editor(rig.path('main.py'), 3, () => editor.output);
  const session = await editor.open(adapter.stdout, adapter.stdin, 'launch', {
    program: join(ROOT, 'python/reworker_host.py'),
    args: ['--', 'python3', 'main.py'],
    cwd: rig.dir,
    python: PYTHON,
    console: 'internalConsole',
  });
  for (let run = 0; run < 10; run++) {
    const { value, resume } = await editor.hit('version');
    expect(value).toBe(String(run));
    await resume();
    await breakRhythm(run);
    rig.save('main.py', script(run + 1));
  }
  await editor.hit('version');
  await session.call('disconnect', { terminateDebuggee: true });
  await until('all to end', () => processesIn(rig.dir).length === 0);
});

test('--debug shows records under --pretty, and a host that an editor has launched says that it cannot', async (context) => {
  needsBed(context);
  const rig = new Rig({ 'main.py': `print('{"level":30,"msg":"hi"}')` });
  const words = ['--pretty', '--on-exit', 'exit', '--', PYTHON, 'main.py'];
  expect(rig.cli(['--debug', String(await freePort()), ...words]).stdout).toBe('INFO: hi\n');
  const options = { cwd: rig.dir, env: cleanEnv(), encoding: 'utf8' };
  expect(
    spawnSync(PYTHON, [join(ROOT, 'python/reworker_host.py'), ...words], options),
  ).toMatchObject({
    stdout: '{"level":30,"msg":"hi"}\n',
    stderr: expect.stringContaining(
      '--pretty does nothing when an editor launches the Python host',
    ),
  });
});

test('on Windows the host says that it cannot run', (context) => {
  needsBed(context);
  const code = `import runpy, sys, subprocess, shutil; sys.platform = "win32"; runpy.run_path(sys.argv[1])`;
  const { status, stderr } = spawnSync(
    PYTHON,
    ['-c', code, join(ROOT, 'python/reworker_host.py')],
    {
      encoding: 'utf8',
    },
  );
  expect([status, stderr]).toEqual([1, 'reworker: the Python host needs Linux, macOS or WSL.\n']);
});

test('under debugpy --listen with a client connected, the port is free for the next run', async (context) => {
  needsBed(context);
  const rig = new Rig({ 'main.py': script(0) });
  const port = await freePort();
  const reworker = rig.start([
    '--',
    PYTHON,
    '-m',
    'debugpy',
    '--listen',
    port,
    '--wait-for-client',
    'main.py',
  ]);
  const editor = new Editor(rig.path('main.py'), 3, () => reworker.transcript());
  for (let run = 0; run < 3; run++) {
    await reworker.next('started');
    await until(
      'debugpy to listen',
      async () => !(await isPortFree(port)),
      () => reworker.transcript(),
    );
    await editor.attach(at(port));
    expect((await editor.hit('version')).value).toBe(String(run));
    rig.save('main.py', script(run + 1));
  }
  expect([reworker.seen('killing'), reworker.seen('warning')]).toEqual([[], []]);
});

test('under debugpy --connect, the run connects to the editor', async (context) => {
  needsBed(context);
  const rig = new Rig({ 'main.py': script(0) });
  const port = await freePort();
  let reworker;
  for (let run = 0; run < 2; run++) {
    // An editor's "listen" session ends with its process, so each run needs a new one.
    const adapter = spawn(PYTHON, ['-m', 'debugpy.adapter'], { env: cleanEnv() });
    const editor = new Editor(rig.path('main.py'), 3, () => reworker?.transcript());
    const opened = editor.open(adapter.stdout, adapter.stdin, 'attach', {
      listen: { host: '127.0.0.1', port },
    });
    await until('the editor to listen', async () => !(await isPortFree(port)));
    reworker ??= rig.start([
      '--',
      PYTHON,
      '-m',
      'debugpy',
      '--connect',
      `127.0.0.1:${port}`,
      '--wait-for-client',
      'main.py',
    ]);
    rig.save('main.py', script(run));
    await opened;
    expect((await editor.hit('version')).value).toBe(String(run));
    adapter.kill();
    await until('the editor to close', () => isPortFree(port));
  }
});
