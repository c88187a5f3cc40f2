// Windows' own Node, under Wine.
import { expect, test } from 'vitest';
import { nothingHappens } from '../support/inbox.ts';
import { onWindows } from '../support/wine.ts';

const WORKER = 'node ../puppet.cjs';
const TWO = {
  'reworker.json': {
    workers: { a: { command: `${WORKER} a` }, b: { command: ['node', '../puppet.cjs', 'b'] } },
  },
};
/** Node ties its children to its own life, unless they are detached. */
const DAEMON = 'puppet.child("daemon", { detached: true, stdio: "ignore" })';

async function launch(context, flags = '', options = {}) {
  const windows = await onWindows(context, {}, options);
  windows.start(`${flags} -- ${WORKER}`);
  const [worker] = await Promise.all([windows.puppets.next(), windows.event('watching')]);
  return { ...windows, worker };
}

async function daemonOf({ worker, puppets }) {
  await worker.run(DAEMON);
  return puppets.next('daemon');
}

test('a restart kills the whole run, and the first says that the job was cut off', async (context) => {
  const run = await launch(context);
  const daemon = await daemonOf(run);
  expect(run.rig.change()).toBe((await run.puppets.next()).source);
  await Promise.all([run.worker.gone(), daemon.gone()]);
  run.rig.save('new/folder/a.py', '');
  await run.puppets.next();
  expect(run.events('warning')).toMatchObject([
    { code: 'cut-off', message: expect.stringContaining('--signal SIGINT') },
  ]);
});

test.for(['--signal SIGINT', '--ready up'])(
  'with %s a restart waits for the job',
  async (flags, context) => {
    const run = await launch(context, `-t never ${flags}`);
    const daemon = await daemonOf(run);
    await run.worker.hold();
    const saved = run.rig.change();
    await run.worker.signalled();
    await run.event('waiting');
    await run.worker.run('console.log("drained")');
    await run.terminal.see(/drained/);
    expect(run.events('started')).toHaveLength(1);
    run.worker.exit();
    const next = await run.puppets.next();
    await daemon.gone();
    expect([next.source, run.worker.signals(), run.events('warning')]).toEqual([
      saved,
      ['SIGINT'],
      [],
    ]);
    const typed = next.run(
      'new Promise((done) => process.stdin.once("data", (text) => done(String(text).trim())))',
    );
    run.terminal.type('hello\r');
    expect(await typed).toBe('hello');
  },
);

test('a worker that does not finish is killed at the deadline', async (context) => {
  const run = await launch(context, '-t 3s --signal SIGINT');
  await run.worker.hold();
  run.rig.change();
  await Promise.all([run.worker.gone(), run.puppets.next()]);
  expect(run.events('killing')).toMatchObject([{ reason: 'deadline' }]);
});

test.for([
  ['two workers', TWO, '', 2, true],
  ['two workers, without koffi', TWO, '', 2, false],
  ['one worker behind cmd', {}, `-- cmd /c ${WORKER}`, 1, true],
])(
  'Ctrl-C with %s: each gets it once, and finishes its job',
  async ([, files, words, count, koffi], context) => {
    const run = await onWindows(context, files, { koffi });
    run.start(`-t never ${words}`);
    const workers = await Promise.all(Array.from({ length: count }, () => run.puppets.next()));
    for (const worker of workers) await worker.hold();
    run.terminal.type('\x03');
    for (const worker of workers) await worker.signalled();
    await nothingHappens(1500);
    for (const worker of workers) {
      expect([await worker.run('"busy"'), worker.signals()]).toEqual(['busy', ['SIGINT']]);
      worker.exit();
    }
    await run.ended();
    expect(run.events('killing')).toEqual([]);
  },
);

test('what a crashed worker leaves is ended', async (context) => {
  const run = await launch(context);
  const daemon = await daemonOf(run);
  run.worker.exit(3);
  await daemon.gone();
  expect([(await run.event('stopped')).code, run.events('warning')]).toEqual([3, []]);
});

test('status and restart reach reworker, and a hard kill of it leaves nothing', async (context) => {
  const run = await launch(context);
  expect(await run.cli('status')).toContain(`running as pid ${run.worker.pid}`);
  expect(await run.cli('restart')).toContain('status 0');
  const worker = await run.puppets.next();
  const daemon = await daemonOf({ ...run, worker });
  worker.run('process.kill(process.ppid, "SIGKILL")').catch(() => {});
  await Promise.all([worker.gone(), daemon.gone(), run.ended()]);
  expect(await run.cli('status')).toMatch(
    /^reworker: no reworker is running in .*\r?\nstatus 1\n$/,
  );
});

test('logs and quit reach a stack, and --detach is refused', async (context) => {
  const run = await onWindows(context, TWO);
  expect(await run.cli('--detach')).toMatch(
    /^reworker: --detach does not work on Windows.*\r?\nstatus 2\n$/,
  );
  run.start('-t never');
  const [a, b] = [await run.puppets.next('a'), await run.puppets.next('b')];
  await a.run('console.log("hello")');
  await run.terminal.see(/hello/);
  expect(await run.cli('logs --run')).toMatch(/^a \| hello$/m);
  await b.hold();
  const quit = run.cli('quit');
  expect(await b.signalled()).toBe('SIGINT');
  b.exit();
  expect([await quit, await run.ended()]).toEqual([expect.stringMatching(/status 0\n$/), 0]);
  expect(await run.cli('logs a')).toMatch(/^hello$/m);
});

test('without koffi, a taskkill that fails is reported, and the worker is still replaced', async (context) => {
  const run = await launch(context, '', { koffi: false });
  run.rig.change();
  await Promise.all([run.worker.gone(), run.puppets.next()]);
  expect(run.events('warning').map(({ message }) => message)).toContainEqual(
    expect.stringMatching(/^taskkill failed/),
  );
});

test('a misspelt command is status 127', async (context) => {
  const run = await onWindows(context);
  run.start('-- noed worker.js');
  expect([await run.ended(), run.events('started')]).toEqual([127, []]);
});
