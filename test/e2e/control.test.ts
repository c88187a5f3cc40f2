import { chmodSync, chownSync, mkdirSync, readdirSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { nothingHappens, until } from '../support/inbox.ts';
import { needsToWork } from '../support/needs.ts';
import { Rig, WORKER_LINE } from '../support/rig.ts';

const status = (rig) => JSON.parse(rig.cli(['status', '--json']).stdout).workers;

/** The path of the socket that a reworker listens on. */
function socketOf(rig, { pid }) {
  const inodes = rig.sh(`readlink /proc/${pid}/fd/* || true`).match(/(?<=socket:\[)\d+/g);
  return rig
    .sh('cat /proc/net/unix')
    .split('\n')
    .map((line) => line.split(/\s+/))
    .find((row) => inodes.includes(row[6]) && row[7])?.[7];
}

test('restart, pause, resume and status', async () => {
  const rig = new Rig({
    'app.py': 'v0',
    Procfile: `a: exec ${WORKER_LINE} a\nb: exec ${WORKER_LINE} b\n`,
  });
  const reworker = rig.start([]);
  const [a, b] = await Promise.all([
    rig.puppets.next('a'),
    rig.puppets.next('b'),
    reworker.next('watching'),
  ]);
  expect(rig.cli(['status']).stdout).toBe(
    `a  running as pid ${a.pid} · 1 start\nb  running as pid ${b.pid} · 1 start\n`,
  );
  expect(rig.cli(['restart', 'a', 'bb'])).toMatchObject({
    status: 2,
    stderr: 'reworker: there is no worker "bb". Did you mean "b"?\n',
  });

  expect(rig.cli(['restart', 'a']).status).toBe(0);
  await rig.puppets.next('a');
  rig.cli(['pause', 'b']);
  const saved = rig.change();
  await rig.puppets.next('a');
  await nothingHappens();
  expect(status(rig)).toMatchObject([
    { name: 'a', starts: 3, paused: false },
    { name: 'b', pid: b.pid, paused: true },
  ]);
  rig.cli(['resume']);
  expect((await rig.puppets.next('b')).source).toBe(saved);
});

test('the socket is in a folder for this user alone; a stale one is cleared, and a second reworker is reached too', async () => {
  const rig = new Rig();
  const killed = (await rig.launch()).reworker;
  const stale = await until('the socket', () => socketOf(rig, killed));
  expect(statSync(dirname(stale))).toMatchObject({ uid: process.getuid(), mode: 0o40700 });
  await killed.stop('SIGKILL');
  expect(rig.cli(['status'])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('no reworker is running'),
  });
  expect(statSync(stale, { throwIfNoEntry: false })).toBeUndefined();

  const first = (await rig.launch()).reworker;
  const second = (await rig.launch()).reworker;
  expect((await second.next('warning')).message).toContain(`another reworker (pid ${first.pid})`);
  expect(
    status(rig)
      .map(({ reworkerPid }) => reworkerPid)
      .sort(),
  ).toEqual([first.pid, second.pid].sort());
  await second.stop();
  expect(status(rig)).toMatchObject([{ reworkerPid: first.pid }]);
});

test('where no socket can be made, that is one warning and the reloading goes on', async (context) => {
  const readOnly =
    'for d in /tmp /dev/shm; do mount --rbind $d $d; mount -o remount,bind,ro $d; done; exec "$@"';
  const via = ['unshare', '-Urm', 'sh', '-ec', readOnly, 'sh'];
  needsToWork(context, 'mount namespaces', ...via, 'true');
  const rig = new Rig();
  const { reworker } = await rig.launch([], { via, env: { TMPDIR: '/tmp' } });
  expect(await reworker.next('warning')).toMatchObject({ code: 'control-socket' });
  expect(rig.change()).toBe((await rig.puppets.next()).source);
});

test.for([
  ['others may write to', (folder) => chmodSync(folder, 0o777)],
  ['another user owns', (folder) => chownSync(folder, 65534, 65534)],
])('a socket folder that %s is neither listened in nor trusted', async ([, spoil], context) => {
  const rig = new Rig();
  const [usual, standIn] = [`/tmp/reworker-${process.getuid()}`, rig.path('../sockets')];
  for (const folder of [usual, standIn]) mkdirSync(folder, { mode: 0o700, recursive: true });
  const via = ['unshare', '-m', 'sh', '-ec', `mount --bind ${standIn} ${usual}; exec "$@"`, 'sh'];
  needsToWork(context, 'mount namespaces as root', ...via, 'true');
  const reached = () =>
    JSON.parse(rig.cli(['status', '--json'], { via }).stdout).workers.map(
      (each) => each.reworkerPid,
    );

  const first = (await rig.launch([], { via })).reworker;
  expect(reached()).toEqual([first.pid]);
  spoil(standIn);
  const second = (await rig.launch([], { via })).reworker;
  expect(dirname(await until('the socket', () => socketOf(rig, second)))).toBe(
    `/dev/shm/reworker-${process.getuid()}`,
  );
  expect([reached(), readdirSync(standIn).length]).toEqual([[second.pid], 1]);
});

test('commands reach the reworker of a folder above, but not out of another project', async () => {
  const rig = new Rig({
    'app.py': 'v0',
    'src/deep/a.py': '',
    'module/.git': 'gitdir: ../.git/modules/module',
    'member/Procfile': 'w: true',
    'clone/.git/HEAD': '',
    'clone/src/a.py': '',
    'worktree/.git': 'gitdir: /elsewhere/.git/worktrees/one',
  });
  const { first } = await rig.launch(['--ignore', './src/deep/b.py']);
  const from = (folder, ...args) => rig.cli(args, { cwd: rig.path(folder) });
  for (const folder of ['src/deep', 'module'])
    expect(from(folder, 'status').stdout).toContain(`pid ${first.pid}`);
  expect(from('src/deep', 'explain', 'a.py', 'b.py').stdout).toMatch(
    /^a\.py: restarts.*\nb\.py: does not restart/,
  );
  for (const folder of ['member', 'clone/src', 'worktree'])
    expect(from(folder, 'quit').stderr).toMatch(/no reworker is running .* Run this in \.\./);
  expect(first.signals()).toEqual([]);
});

test('status --json is JSON also when nothing runs, and when the wait fails', async () => {
  const rig = new Rig();
  const none = rig.cli(['status', '--json']);
  expect([none.status, JSON.parse(none.stdout)]).toEqual([
    1,
    { v: 1, workers: [], error: expect.stringContaining('no reworker is running') },
  ]);
  await rig.start(['false']).next('exited');
  const down = rig.cli(['status', '--json', '--wait']);
  expect([down.status, JSON.parse(down.stdout)]).toMatchObject([
    1,
    { workers: [{ crashed: true }], error: expect.stringContaining('is down') },
  ]);
});
