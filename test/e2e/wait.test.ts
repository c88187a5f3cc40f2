// `reworker status --wait`, and the library's `whenFresh`.
import { expect, onTestFinished, test } from 'vitest';
import { supervise } from '../../dist/index.js';
import { nothingHappens } from '../support/inbox.ts';
import { Rig, WORKER } from '../support/rig.ts';

const wait = (rig, ...words) => rig.start(['status', '--wait', ...words], { json: false });
const refusal = (pattern) => ({ status: 1, stderr: expect.stringMatching(pattern) });

test.each([[[]], [['--poll', '--poll-interval', '1h']], [['--debounce', '1s']]])(
  'with %j it returns when the save is running, and steady saves are no loop',
  async (flags) => {
    const rig = new Rig();
    const { reworker } = await rig.launch(flags);
    for (let round = 0; round < (flags.includes('1s') ? 1 : 7); round++) {
      const source = rig.change();
      const { workers } = JSON.parse(rig.cli(['status', '--wait', '--json']).stdout);
      expect(await rig.puppets.next()).toMatchObject({ pid: workers[0].pid, source });
    }
    expect(reworker.seen('warning')).toEqual([]);
  },
);

test('it waits for the job in hand and for the ready line, and a limit names what is missing', async () => {
  const rig = new Rig();
  const { first } = await rig.launch(['--ready', 'up']);
  await first.hold();
  rig.change();
  const client = wait(rig);
  expect(rig.cli(['status', '--wait=1s'])).toMatchObject(
    refusal(/after 1s, the worker is waiting for its old run/),
  );
  first.exit(0);
  const second = await rig.puppets.next();
  expect(rig.cli(['status', '--wait=1s'])).toMatchObject(refusal(/is not ready/));
  expect(client.hasEnded).toBe(false);
  await second.run('console.log("up")');
  expect(await client.ended()).toBe(0);
});

test('under --overlap it waits until an unknown program is gone, since that may still take jobs', async () => {
  const rig = new Rig();
  const { first } = await rig.launch(['--overlap']);
  await first.hold();
  rig.change();
  expect(rig.cli(['status', '--wait=3s'])).toMatchObject(
    refusal(/an old run that may still take a job/),
  );
  first.exit(0);
  expect(await wait(rig).ended()).toBe(0);
});

test('it fails, with the reason, for a worker that is down or paused on old code, and for a failed check', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch(['--check', '! grep bad app.py']);
  rig.cli(['pause']);
  expect(rig.cli(['status', '--wait']).status).toBe(0);
  rig.save('app.py', 'bad');
  expect(rig.cli(['status', '--wait'])).toMatchObject(
    refusal(/paused on old code.*reworker resume/),
  );
  rig.cli(['resume']);
  expect(rig.cli(['status', '--wait'])).toMatchObject(refusal(/failed its check/));
  rig.change();
  expect(rig.cli(['status', '--wait']).status).toBe(0);
  await first.gone();
  (await rig.puppets.next()).exit(4);
  await reworker.next('exited');
  expect(rig.cli(['status', '--wait'])).toMatchObject(refusal(/is down: it ended with status 4/));
});

test('an edit of the config counts as a save, and a broken one as a failure', async () => {
  const config = (V) => JSON.stringify({ command: WORKER, env: { V } });
  const rig = new Rig({ 'reworker.json': config(1) });
  await rig.start(['--poll', '--poll-interval', '1h']).next('watching');
  await rig.puppets.next();
  rig.save('reworker.json', config(2));
  const { workers } = JSON.parse(rig.cli(['status', '--json', '--wait']).stdout);
  expect(await rig.puppets.next()).toMatchObject({ pid: workers[0].pid, env: { V: '2' } });
  rig.save('reworker.json', '{');
  expect(rig.cli(['status', '--wait'])).toMatchObject(refusal(/config file has an error/));
});

test('it ends a hold of the loop guard', async () => {
  const rig = new Rig();
  // Each run writes a watched file, until the test tells it not to.
  const reworker = rig.start([
    '--',
    'sh',
    '-c',
    'sleep 0.2; [ -e ../calm ] || echo $$ > out.py; exec sleep 100',
  ]);
  const hold = await reworker.next('warning', ({ message }) => /restarting in 8s/.test(message));
  rig.write('../calm', '');
  expect(rig.cli(['status', '--wait']).status).toBe(0);
  const { time } = await reworker.next('started', ({ time }) => time > hold.time);
  expect(time - hold.time).toBeLessThan(7900);
});

test('it fails if reworker stops meanwhile, and bad words are refused', async () => {
  const rig = new Rig();
  const { reworker } = await rig.launch(['--ready', 'never printed']);
  expect(rig.cli(['status', '--wait=30']).stderr).toMatch(/--wait: "30" has no unit/);
  expect(rig.cli(['status', '--wait', 'mail']).stderr).toMatch(/no worker "mail"/);
  const client = wait(rig);
  await nothingHappens(1000);
  await reworker.stop();
  expect(await client.ended()).toBe(1);
});

test('the library waits, stops a worker, and brings it back', async () => {
  const rig = new Rig();
  const supervisor = supervise({
    cwd: rig.dir,
    workers: { a: { command: WORKER } },
    env: { PUPPET_SOCKET: rig.socket },
  });
  onTestFinished(() => supervisor.kill());
  await supervisor.whenFresh();
  await rig.puppets.next();
  const source = rig.change();
  await supervisor.whenFresh({ workers: ['a'], timeout: '30s' });
  const { pid } = supervisor.status()[0];
  expect(await rig.puppets.next()).toMatchObject({ pid, source });
  await supervisor.stopWorkers('a');
  expect(supervisor.status()).toMatchObject([{ state: 'stopped', pid: undefined, draining: [] }]);
  await expect(supervisor.whenFresh()).rejects.toMatchObject({
    status: 1,
    message: expect.stringMatching(/a is stopped/),
  });
  supervisor.restart('a');
  await supervisor.whenFresh();
  expect(supervisor.status()).toMatchObject([{ state: 'running', starts: 3 }]);
});

test("at a workspace's root the error names the member's folder, and with two reworkers each row says whose it is", async () => {
  const rig = new Rig({ 'apps/jobs/app.py': '' });
  const cwd = rig.path('apps/jobs');
  const [one, two] = [await rig.launch([], { cwd }), await rig.launch([], { cwd })];
  await Promise.race([one, two].map(({ reworker }) => reworker.next('warning')));
  expect(rig.cli(['restart'])).toMatchObject(refusal(/Run this in apps\/jobs,/));
  const rows = rig.cli(['status'], { cwd }).stdout;
  for (const { reworker, first } of [one, two])
    expect(rows).toMatch(new RegExp(`pid ${first.pid} .*reworker pid ${reworker.pid}`));
});
