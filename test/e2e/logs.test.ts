import { cpSync, existsSync, mkdirSync, readdirSync, statSync, utimesSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { idPrefixOf } from '../../src/cli/control/places.ts';
import { journalsOf } from '../../src/cli/logs/store.ts';
import { readOrNothing } from '../../src/util/paths.ts';
import { DetachingRig, stackOf } from '../support/detached.ts';
import { until } from '../support/inbox.ts';
import { needsToWork } from '../support/needs.ts';
import { ROOT } from '../support/project.ts';
import { WORKER } from '../support/rig.ts';
import { openTerminal, REWORKER } from '../support/terminal.ts';

const MIB = 1024 * 1024;
const journalOf = (rig) => journalsOf(idPrefixOf(rig.dir))[0];
const filesOf = (journal) => readdirSync(journal).map((name) => join(journal, name));
/** The lines of `reworker logs` that workers have printed. */
const output = (rig, ...args) =>
  rig
    .cli(['logs', ...args])
    .stdout.split('\n')
    .filter((line) => line && !/^\S+ reworker {2}/.test(line));
const recorded = (rig, line) =>
  until(`"${line}" in the logs`, () => rig.cli(['logs', '-n', '20']).stdout.includes(line));

test('logs serves a stack in the foreground, by worker, run and length, and after its end', async () => {
  const rig = new DetachingRig(stackOf('a', 'bb'));
  const reworker = rig.start(['--overlap', '-t', 'never']);
  const [a, b] = [await rig.puppets.next('a'), await rig.puppets.next('bb')];
  const print = async (worker, text, stream = 'stdout') => {
    await worker.run(`process.${stream}.write(${JSON.stringify(text)})`);
    await until(text, () => reworker[stream].includes(text));
  };
  await print(a, '5%\r9%\r\x1b[31mred\x1b[0m one\n');
  await print(b, 'två\n', 'stderr');
  await a.hold();
  rig.cli(['restart', 'a']);
  const next = await rig.puppets.next('a');
  await print(next, 'new run\n');
  await print(a, 'old job\n');
  await print(next, 'no newline');

  const all = ['a  | red one', 'bb | två', 'a  | new run', 'a  | old job', 'a  | no newline'];
  expect(output(rig)).toEqual(all);
  expect(output(rig, 'bb')).toEqual(['två']);
  expect(output(rig, 'a', '--run')).toEqual(['new run', 'no newline']);
  expect(rig.cli(['logs', 'a', '--run']).stdout.match(/started pid \d+/g)).toEqual([
    `started pid ${next.pid}`,
  ]);
  expect(rig.cli(['logs', '--lines', '1']).stdout).toBe('a  | no newline\n');
  expect(rig.cli(['logs', '--lines', '0']).stdout).toBe('');
  expect(rig.cli(['logs', 'b'])).toMatchObject({ status: 2, stdout: '' });
  const records = rig.cli(['logs', 'bb', '--json']).stdout.trim().split('\n').map(JSON.parse);
  expect(records).toContainEqual(reworker.seen('started')[1]);
  expect(records.filter(({ type }) => type === 'output')).toEqual([
    { v: 1, type: 'output', time: expect.any(Number), worker: 'bb', stream: 'stderr', text: 'två' },
  ]);

  a.exit();
  await reworker.stop();
  expect(output(rig)).toEqual(all);
  expect(readdirSync(rig.dir).sort()).toEqual(['app.py', 'reworker.json']);
  const journal = journalOf(rig);
  const modes = [dirname(journal), journal, ...filesOf(journal)].map((path) => statSync(path).mode);
  expect(modes.filter((mode) => mode & 0o077)).toEqual([]);
  await rig.start([]).next('watching');
  await until('the old logs to be replaced', () => !existsSync(journal));
});

test('--follow prints what comes, across restarts, and ends with reworker', async () => {
  const rig = new DetachingRig();
  await rig.command(['--detach', '--', ...WORKER]);
  await (await rig.puppets.next()).run('console.log("before")');
  const follower = rig.start(['logs', '--follow'], { json: false });
  await follower.printed(/^before$/m);
  rig.change();
  await (await rig.puppets.next()).run('console.log("after")');
  await follower.printed(/app\.py changed · restarting\n.*^after$/ms);
  await rig.command(['quit']);
  expect([await follower.ended(), follower.stdout]).toEqual([
    0,
    expect.stringMatching(/stopping\n$/),
  ]);
});

test('of a single worker in the foreground it has the lines of reworker, and says why', async (context) => {
  const rig = new DetachingRig();
  expect(rig.cli(['logs'])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('no logs'),
  });
  const terminal = await openTerminal(context, rig);
  for (const flag of ['', '-I']) {
    terminal.type(`${REWORKER} ${flag} sh -c 'echo he""llo; exec sleep 999'\n`);
    await terminal.see(/hello/);
    await until('its socket', () => rig.cli(['status']).status === 0);
    const { stdout, stderr } = rig.cli(['logs', '--run']);
    expect(stdout).toContain('started pid');
    expect([/^hello$/m.test(stdout), /not recorded/.test(stderr)]).toEqual([!!flag, !flag]);
    await rig.command(['quit']);
    await terminal.see(/prompt> /);
  }
});

test("1 GB of output stays within the cap, in level memory, and pushes out no other's lines", async () => {
  const rig = new DetachingRig(stackOf('loud', 'calm'));
  await rig.command(['--detach']);
  const [loud, calm] = [await rig.puppets.next('loud'), await rig.puppets.next('calm')];
  await calm.run('console.log("keep me")');
  const [{ reworkerPid }] = rig.status();
  const peakAfter = async (megabytes) => {
    const line = `yes ${'x'.repeat(99)} | head -c ${megabytes}000000; echo done ${megabytes}`;
    await loud.run(
      `void process.mainModule.require('child_process').spawn('${line}', { shell: true, stdio: 'inherit' })`,
    );
    await recorded(rig, `done ${megabytes}`);
    return Number(/VmHWM:\s+(\d+)/.exec(readOrNothing(`/proc/${reworkerPid}/status`))[1]) * 1024;
  };
  const early = await peakAfter(200);
  expect((await peakAfter(800)) - early).toBeLessThan(30 * MIB);
  const bytes = filesOf(journalOf(rig)).reduce((sum, path) => sum + statSync(path).size, 0);
  expect([bytes > 3 * MIB, bytes < 8.1 * MIB]).toEqual([true, true]);
  expect(output(rig, 'calm')).toEqual(['keep me']);
  expect(output(rig, 'loud', '--run', '-n', '5').at(-1)).toBe('done 800');
});

/** Mounts a small file system over the logs, for one reworker and the commands that join it. */
async function withSmallDisk(context, rig) {
  const folders = ['/tmp', '/dev/shm'].map((base) => `${base}/reworker-${process.getuid()}-logs`);
  for (const folder of folders) mkdirSync(folder, { mode: 0o700, recursive: true });
  const mounts = folders.map((folder) => `mount -t tmpfs -o size=256k,mode=700 none ${folder}`);
  const via = ['unshare', '-m', 'sh', '-ec', `${mounts.join(';')}; exec "$@"`, 'sh'];
  needsToWork(context, 'mount namespaces as root', ...via, 'true');
  const reworker = rig.start([], { via });
  await reworker.next('watching');
  const inside = { via: ['nsenter', '-m', '-w', '-t', String(reworker.pid)] };
  return { reworker, inside, disk: `/proc/${reworker.pid}/root${folders[0]}` };
}

test('a full disk costs lines, with one warning, and the logs go on when there is room', async (context) => {
  const rig = new DetachingRig(stackOf('a', 'b'));
  const { reworker, inside, disk } = await withSmallDisk(context, rig);
  const [a] = [await rig.puppets.next('a'), await rig.puppets.next('b')];
  await a.run('console.log("before")');
  await reworker.printed(/before/);
  rig.sh(`cat /dev/zero > ${disk}/filler || true`);
  for (const round of [1, 2]) {
    await a.run(`console.log("lost ".repeat(9000) + ${round})`);
    await reworker.printed(new RegExp(`lost ${round}`));
  }
  expect(rig.change()).toBe((await rig.puppets.next('b')).source);
  const next = await rig.puppets.next('a');
  rig.sh(`rm ${disk}/filler`);
  await next.run('console.log("after")');
  await reworker.printed(/after$/m);
  const { stdout, stderr } = rig.cli(['logs'], inside);
  expect(stdout).toMatch(/\| before\n.*\| after\n/s);
  expect((stdout + stderr).match(/lines are missing .* the disk is full/g)).toHaveLength(1);
  expect(reworker.seen('warning')).toMatchObject([{ code: 'no-logs' }]);
  expect(reworker.seen('exited')).toEqual([]);
});

test('the logs of a reworker that has ended go after a week, or beyond the newest 50', async (context) => {
  const rig = new DetachingRig(stackOf('a', 'b'));
  const { inside, disk } = await withSmallDisk(context, rig);
  const [running] = await until('the journal', () => readdirSync(disk).length && readdirSync(disk));
  const age = (name, days) => {
    const time = Date.now() / 1000 - days * 86_400;
    mkdirSync(join(disk, name), { recursive: true });
    for (const path of [join(disk, name), ...filesOf(join(disk, name))])
      utimesSync(path, time, time);
  };
  age(running, 9);
  age('old', 7.1);
  age('young', 6.9);
  rig.cli(['logs'], inside);
  expect(readdirSync(disk).sort()).toEqual([running, 'young'].sort());
  for (let index = 0; index < 50; index++) age(`new-${index}`, 1);
  rig.cli(['logs'], inside);
  expect(readdirSync(disk)).toContain(running);
  expect(readdirSync(disk)).not.toContain('young');
});

test("root reaches another user's reworker and logs, and a third user does not", async (context) => {
  const as = (uid) => ['setpriv', '--reuid', `${uid}`, '--regid', `${uid}`, '--clear-groups'];
  needsToWork(context, 'running as another user', ...as(65534), process.execPath, '-e', '');
  const rig = new DetachingRig();
  for (const part of ['bin', 'dist', 'package.json'])
    cpSync(join(ROOT, part), rig.path(`../image/${part}`), { recursive: true });
  rig.sh('chmod -R a+rX ..');
  const cli = rig.path('../image/bin/reworker.js');
  const [owner, stranger] = [65534, 65533].map((uid) => ({ via: as(uid), cli }));
  const worker = ['--', 'sh', '-c', 'echo secret; exec sleep 999'];
  expect((await rig.command(['--detach', ...worker], owner)).status).toBe(0);

  for (const words of ['status', 'logs', 'restart', 'quit']) {
    expect(await rig.command([words], stranger)).toMatchObject({
      stdout: '',
      stderr: expect.stringContaining('no reworker is running'),
    });
  }
  expect(() => rig.sh(`${as(65533).join(' ')} ls ${journalOf(rig)}`)).toThrow(/denied/);
  expect(rig.status()).toMatchObject([{ state: 'running', starts: 1 }]);
  expect((await rig.command(['--detach', ...worker])).stderr).toContain('already running');
  expect(rig.cli(['quit'])).toMatchObject({ status: 0, stderr: '' });
  expect([rig.status(), output(rig)]).toEqual([[], ['secret']]);
});
