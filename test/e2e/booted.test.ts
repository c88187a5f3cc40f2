// What `status --wait` knows of a boot, and of an old run that has had its signal.
import { expect, test } from 'vitest';
import { bin } from '../support/bed/python.ts';
import { nothingHappens, until } from '../support/inbox.ts';
import { ON_CELERY, sender, setUpJobs } from '../support/jobs.ts';
import { PYTHON } from '../support/needs.ts';
import { freePort } from '../support/ports.ts';
import { needsQueues } from '../support/queue.ts';
import { Rig, WORKER } from '../support/rig.ts';

const SLOW_BOOT = 'import time\nwhile time.process_time() < 1.5: pass\n';
const MISSING =
  /is down: it ended with status 1, after "ModuleNotFoundError: No module named 'missing'"/;

async function wait(rig, ...words) {
  const client = rig.start(['status', '--wait', ...words], { json: false });
  return { status: await client.ended(), stdout: client.stdout, stderr: client.stderr };
}

test('without --ready it waits for the boot, says that it has guessed, and the line after a save says so too', async () => {
  const rig = new Rig({ 'app.py': '' });
  const worker = `${SLOW_BOOT}open("../booted", "w").write(open("app.py").read())\ntime.sleep(1000)`;
  const reworker = rig.start(['--', PYTHON, '-c', worker]);
  await reworker.next('watching');
  const source = rig.change();
  const { status, stdout, stderr } = await wait(rig, '--json');
  expect([status, rig.read('../booted')]).toEqual([0, source]);
  expect(stderr).toMatch(/it is a guess that the worker has booted\. .*--ready/);
  expect(JSON.parse(stdout).workers).toMatchObject([
    { state: 'running', ready: true, booted: 'guess' },
  ]);
  const booted = await reworker.next('booted', ({ sinceSaveMs }) => sinceSaveMs !== undefined);
  expect(booted).toMatchObject({
    level: 'info',
    message: expect.stringMatching(/^seems to have booted · .* after the save/),
  });
  expect(booted.sinceSaveMs).toBeGreaterThan(1400);
  expect(reworker.seen('ready').at(-1).by).toBe('spawn');
});

test('a guess never fails the wait', async () => {
  const rig = new Rig();
  await rig.start(['--', 'sh', '-c', 'while :; do :; done']).next('watching');
  expect(await wait(rig, '--wait=2s')).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/it is a guess/),
  });
});

test.each([
  ['a pipe', [], MISSING],
  ['a file', ['sh', '-c', 'exec "$@" >../log 2>&1', 'sh'], MISSING],
  [
    'the pipe of stdout',
    ['sh', '-c', 'exec "$@" 2>&1', 'sh'],
    /status 1\. Its error is in reworker's own output.*--ready/,
  ],
])(
  "a save that cannot boot fails it, when reworker's stderr is %s",
  async (_name, via, message) => {
    const rig = new Rig({ 'app.py': 'import time; time.sleep(1000)' });
    rig.start(['--', PYTHON, 'app.py'], { via });
    await until('the socket', () => rig.cli(['status']).status === 0);
    expect((await wait(rig)).status).toBe(0);
    rig.save('app.py', `${SLOW_BOOT}import missing`);
    expect(await wait(rig)).toMatchObject({ status: 1, stderr: expect.stringMatching(message) });
  },
);

test('a single worker can open its piped stderr by name, and finishes a job that logs much after reworker is killed', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch();
  await first.run('puppet.fs.writeFileSync("/dev/stderr", "by name\\n")');
  await reworker.printed(/by name/);
  await first.hold();
  reworker.child.kill('SIGKILL');
  await first.signalled();
  expect(await first.run('puppet.fs.writeFileSync(2, "x".repeat(1e6)) ?? "logged"')).toBe('logged');
  first.exit(0);
});

test('under --overlap, a save that cannot boot fails it while the old job goes on, and no port is blamed', async () => {
  const rig = new Rig({ 'app.py': '' });
  const command = ['sh', '-c', `${PYTHON} app.py && echo up && exec "$@"`, 'sh', ...WORKER];
  const { reworker, first } = await rig.launch(['--overlap', '--ready', '^up'], { command });
  await first.hold();
  rig.save('app.py', 'import missing');
  expect(await wait(rig, '--wait=20s')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(MISSING),
  });
  expect(await reworker.next('exited')).toMatchObject({
    besideOld: true,
    message: expect.not.stringMatching(/port/),
  });
  first.exit(0);
});

test('under --overlap, it waits on if the new run has failed for the port of the old', async () => {
  const listen = `require('net').createServer().listen(${await freePort()}, '127.0.0.1', () => require(${JSON.stringify(WORKER[1])}))`;
  const rig = new Rig({ 'app.py': '', 'w.js': listen });
  const { reworker, first } = await rig.launch(['--overlap'], {
    command: [process.execPath, 'w.js'],
  });
  await first.hold();
  rig.change();
  const waiting = wait(rig);
  expect(await reworker.next('exited')).toMatchObject({
    lastError: expect.stringMatching(/EADDRINUSE/),
    message: expect.stringMatching(/may own a port/),
  });
  await nothingHappens();
  first.exit(0);
  expect((await waiting).status).toBe(0);
});

test("under --overlap, no job after it meets the old worker of Celery's threads pool, and a long job does not hold it up", async (context) => {
  needsQueues(context);
  const jobs = await setUpJobs('queues');
  const { rig, queue } = jobs;
  const send = sender(jobs, 'on_celery');
  const reworker = jobs.start([
    '--overlap',
    '--',
    bin('python'),
    ...ON_CELERY,
    '-P',
    'threads',
    '-c',
    '4',
  ]);
  await send(0, true);
  await Promise.all([queue.reach('started', 1), reworker.next('watching')]);
  await wait(rig);
  for (const round of [1, 2, 3]) {
    rig.edit('rules.py', `v${round}`, `v${round + 1}`);
    expect((await wait(rig, '--wait=35s')).status).toBe(0);
    await send(round);
    expect((await queue.reach('done', round)).at(-1)).toBe(`${round}:v${round + 1}`);
  }
  await queue.release();
  await queue.reach('done', 4);
});

test('under a probe, Celery itself says that it has booted', async (context) => {
  needsQueues(context);
  const jobs = await setUpJobs('queues');
  // Its search for other workers is a second without any use of the CPU.
  const reworker = jobs.start(['--imports', '--', bin('python'), ...ON_CELERY.slice(0, -2)]);
  const { stdout, stderr } = await wait(jobs.rig, '--json');
  expect([JSON.parse(stdout).workers[0].booted, stderr]).toEqual(['probe', '']);
  await reworker.printed(/ready\./);
  expect(await reworker.next('booted')).toMatchObject({ by: 'probe', level: 'info' });
});

test('a --ready that never matches gets one line with the pattern and the nearest line', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch(['--ready', 'all set$']);
  await first.run('console.log("starting\\nall set  \\njob 1 done")');
  const line = /no line has matched --ready 'all set\$'\. The nearest was "all set {2}"/;
  expect(await reworker.next('warning')).toMatchObject({
    code: 'not-ready',
    message: expect.stringMatching(line),
  });
  expect((await wait(rig, '--wait=1s')).stderr).toMatch(line);
});

test('it waits for a reworker that is still starting', async () => {
  const rig = new Rig();
  const waiting = wait(rig);
  await nothingHappens(1000);
  rig.start(['--', ...WORKER]);
  expect((await waiting).status).toBe(0);
});

test('it waits to its own limit for a reworker that does not answer', async () => {
  const rig = new Rig();
  const { reworker } = await rig.launch();
  await until('the socket', () => rig.cli(['status']).status === 0);
  reworker.child.kill('SIGSTOP');
  const client = rig.start(['status', '--wait=30s'], { json: false });
  await client
    .printed(/does not answer/)
    .finally(() => nothingHappens(1000).then(() => reworker.child.kill('SIGCONT')));
  expect(await client.ended()).toBe(0);
});
