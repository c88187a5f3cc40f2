import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { macosPlatform } from '../../src/process/macos.ts';
import { Stop } from '../../src/process/stop.ts';
import { Tree } from '../../src/process/tree.ts';
import { windowsPlatform } from '../../src/process/windows.ts';
import { programName } from '../../src/runtimes/programs.ts';
import { needs } from '../support/needs.ts';
import { isAlive } from '../support/processes.ts';
import { Rig, WORKER_LINE } from '../support/rig.ts';

function stop(platform, leader, timeoutMs) {
  const tree = new Tree(platform, undefined);
  tree.adopt(leader);
  return new Stop(tree, { signal: 'SIGTERM', scope: 'auto', timeoutMs }, () => {}).run();
}

test("macOS: the tree is read from ps's table, by parent and by group", () => {
  const table = `    1     0     1 Ss   Mon Dec  7 09:00:00 2026     /sbin/launchd
  500   400   500 Ss   Sun Dec 20 10:00:00 2026     sh -c celery worker; true
  501   500   500 S    Sun Dec 20 10:00:01 2026     /opt/venv/bin/python /opt/venv/bin/celery worker
  502   501   502 T    Sun Dec 20 10:00:02 2026     job
  503     1   500 S    Sun Dec 20 10:00:02 2026     orphan
  504   501   500 Z    Sun Dec 20 10:00:02 2026     <defunct>
  600   400   600 S+   Sun Dec 20 10:00:02 2026     stranger`;
  const platform = macosPlatform(() => table);
  const tree = new Tree(platform, undefined);
  tree.adopt(500);
  expect(
    tree
      .scan()
      .map(({ pid, state }) => `${pid} ${state}`)
      .sort(),
  ).toEqual(['500 running', '501 running', '502 stopped', '503 running']);
  expect(programName(platform.inspect(501).argv)).toBe('celery');
});

test('macOS: on real processes, one signal passes the shell, and tree-kill ends the rest', async (context) => {
  needs(context, 'procps');
  const rig = new Rig();
  const env = { ...process.env, PUPPET_SOCKET: rig.socket, PUPPET_HOLDS: '1' };
  const shell = spawn('sh', ['-c', `${WORKER_LINE}; true`], { env, detached: true, stdio: 'ignore' });
  const worker = await rig.puppets.next();
  await worker.run('puppet.child("pool")');
  const pool = await rig.puppets.next('pool');
  await Promise.all([stop(macosPlatform(), shell.pid, 1500), once(shell, 'exit'), worker.gone(), pool.gone()]);
  expect([worker.signals(), pool.signals(), isAlive(pool.pid)]).toEqual([['SIGTERM'], [], false]);
});

test('Windows: a stop kills the tree once, and ends when the leader has', async () => {
  const killed = [];
  const platform = windowsPlatform(
    () => killed.length === 0,
    (pid, signal) => killed.push([pid, signal]),
  );
  platform.signal(77, 'SIGWINCH');
  await stop(platform, 77, 10_000);
  expect(killed).toEqual([[77, 'SIGKILL']]);
});
