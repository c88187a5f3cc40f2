import { cpSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { needsBed } from '../support/bed/install.ts';
import { bin } from '../support/bed/python.ts';
import { until } from '../support/inbox.ts';
import { needsToWork, PYTHON } from '../support/needs.ts';
import { freePort } from '../support/ports.ts';
import { childrenOf, stateOf } from '../support/processes.ts';
import { ROOT } from '../support/project.ts';
import { PUPPET } from '../support/puppeteer.ts';
import { Rig } from '../support/rig.ts';

const PR_SET_DUMPABLE = 4;
const PID_NAMESPACE = ['unshare', '--pid', '--fork', '--mount-proc', '--kill-child'];

/** PID 1 of a namespace of its own, as nobody, on a read-only root, with no terminal and nothing on PATH. */
const container = (setUp) => [
  ...[...PID_NAMESPACE, 'sh', '-ec'],
  `${setUp}; mount -o remount,bind,ro /; exec setpriv --reuid 65534 --regid 65534 --clear-groups --pdeathsig keep env PATH=/nonexistent "$@"`,
  'sh',
];

async function launch(
  context,
  { koffi, flags = [], setUp = ':', wrapper = ['/bin/sh', '-c', '"$@"; exit $?', 'sh'] },
) {
  const via = container(setUp);
  needsToWork(context, 'PID namespaces', ...via, process.execPath, '-e', '');
  const rig = new Rig();
  const image = join(rig.scratch, 'image');
  mkdirSync(image);
  const parts = [
    'bin',
    'dist',
    'package.json',
    ...(koffi ? ['node_modules/koffi', 'node_modules/@koromix'] : []),
  ];
  for (const part of parts) cpSync(join(ROOT, part), join(image, part), { recursive: true });
  cpSync(PUPPET, join(image, 'puppet.cjs'));
  rig.sh('chmod -R a+rX ..; chmod a+w ../puppets');
  const command = [...wrapper, process.execPath, join(image, 'puppet.cjs')];
  const options = {
    via,
    cli: join(image, 'bin/reworker.js'),
    command,
    stdio: ['ignore', 'pipe', 'pipe'],
  };
  const { reworker, first } = await rig.launch(flags, options);
  // unshare ignores signals while it waits; its death takes the namespace along, by the signal that setpriv keeps.
  reworker.endSignal = 'SIGKILL';
  const [init] = childrenOf(reworker.pid);
  expect(rig.sh(`grep -E 'NSpid|Uid' /proc/${init}/status`)).toMatch(/Uid:\s+65534[\s\S]*\s1\n$/);
  return { rig, reworker, first, init };
}

test.for([true, false])(
  'as PID 1 (koffi: %s) it reloads, and TERM to it alone is a graceful stop',
  async (koffi, context) => {
    const { rig, reworker, first, init } = await launch(context, { koffi });
    await first.run('puppet.daemon("helper")');
    const helper = await rig.puppets.next('helper');
    rig.change();
    const second = await rig.puppets.next();
    expect([first.signals(), helper.signals()]).toEqual([['SIGTERM'], ['SIGTERM']]);

    await second.hold();
    process.kill(init, 'SIGUSR1');
    expect(await second.signalled()).toBe('SIGUSR1');
    process.kill(init, 'SIGTERM');
    expect(await second.signalled()).toBe('SIGTERM');
    second.exit(9);
    expect(await reworker.ended()).toBe(9);
    const warnings = reworker.seen('warning').filter(({ code }) => code !== 'control-socket');
    expect(warnings).toMatchObject(
      koffi ? [] : [{ message: expect.stringContaining('init: true') }],
    );
  },
);

test("as PID 1 it reaps orphans, and exits with the worker's status", async (context) => {
  const { rig, reworker, first, init } = await launch(context, {
    koffi: true,
    flags: ['--on-exit', 'exit'],
  });
  const before = childrenOf(init);
  await first.run('puppet.daemon("orphan")');
  const orphan = await rig.puppets.next('orphan');
  const pid = await until('the adoption', () =>
    childrenOf(init).find((pid) => !before.includes(pid)),
  );
  orphan.exit();
  await until('the orphan to be reaped', () => stateOf(pid) === undefined);
  first.exit(3);
  expect(await reworker.ended()).toBe(3);
});

test('a worker that /proc hides is still signalled, and gone before the next starts', async (context) => {
  const setUp = 'mount -t proc -o hidepid=2 proc /proc';
  const { rig, reworker, first } = await launch(context, { koffi: true, setUp, wrapper: [] });
  const koffi = `process.mainModule.require('koffi')`;
  await first.run(
    `puppet.holds = true, ${koffi}.load(null).func('int prctl(int, ulong)')(${PR_SET_DUMPABLE}, 0)`,
  );
  expect(await first.run('puppet.fs.statSync("/proc/self/status").uid'), 'it is not dumpable').toBe(
    0,
  );
  rig.change();
  expect(await first.signalled()).toBe('SIGTERM');
  expect((await reworker.next('waiting')).pids).toEqual([first.pid]);
  expect(reworker.seen('started')).toHaveLength(1);
  first.exit();
  await rig.puppets.next();
});

test('a stranger that gets the pid of a dead Python host is never signalled', async (context) => {
  needsBed(context);
  needsToWork(
    context,
    'choosing a pid',
    ...PID_NAMESPACE,
    'sh',
    '-c',
    'echo 9 > /proc/sys/kernel/ns_last_pid',
  );
  const via = [...PID_NAMESPACE, PYTHON, join(ROOT, 'test/support/pid_reuse.py')];
  const args = [
    '--debug',
    await freePort(),
    '--',
    bin('python'),
    '-c',
    'import time; time.sleep(100)',
  ];
  const reworker = new Rig().start(args, { via });
  reworker.endSignal = 'SIGKILL';
  await reworker.ended();
  expect(reworker.stdout, reworker.stderr).toBe('{"hasHostsPid": true, "status": null}\n');
});
