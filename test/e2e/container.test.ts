import { cpSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { until } from '../support/inbox.ts';
import { needsToWork } from '../support/needs.ts';
import { childrenOf, stateOf } from '../support/processes.ts';
import { ROOT } from '../support/project.ts';
import { PUPPET } from '../support/puppeteer.ts';
import { Rig } from '../support/rig.ts';

/** PID 1 of a namespace of its own, as nobody, on a read-only root, with no terminal and nothing on PATH. */
const CONTAINER = [
  ...['unshare', '--pid', '--fork', '--mount-proc', '--kill-child', 'sh', '-ec'],
  'mount -o remount,bind,ro /; exec setpriv --reuid 65534 --regid 65534 --clear-groups env PATH=/nonexistent "$@"',
  'sh',
];

async function launch(context, { koffi, flags = [] }) {
  needsToWork(context, 'PID namespaces', ...CONTAINER, process.execPath, '-e', '');
  const rig = new Rig();
  const image = join(rig.scratch, 'image');
  mkdirSync(image);
  const parts = ['bin', 'dist', 'package.json', ...(koffi ? ['node_modules/koffi', 'node_modules/@koromix'] : [])];
  for (const part of parts) cpSync(join(ROOT, part), join(image, part), { recursive: true });
  cpSync(PUPPET, join(image, 'puppet.cjs'));
  rig.sh('chmod -R a+rX ..; chmod a+w ../puppets');
  const command = ['/bin/sh', '-c', '"$@"; exit $?', 'sh', process.execPath, join(image, 'puppet.cjs')];
  const options = { via: CONTAINER, cli: join(image, 'bin/reworker.js'), command, stdio: ['ignore', 'pipe', 'pipe'] };
  const { reworker, first } = await rig.launch(flags, options);
  // unshare ignores signals while it waits; its death takes the namespace along.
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
    expect(warnings).toMatchObject(koffi ? [] : [{ message: expect.stringContaining('init: true') }]);
  },
);

test("as PID 1 it reaps orphans, and exits with the worker's status", async (context) => {
  const { rig, reworker, first, init } = await launch(context, { koffi: true, flags: ['--on-exit', 'exit'] });
  const before = childrenOf(init);
  await first.run('puppet.daemon("orphan")');
  const orphan = await rig.puppets.next('orphan');
  const pid = await until('the adoption', () => childrenOf(init).find((pid) => !before.includes(pid)));
  orphan.exit();
  await until('the orphan to be reaped', () => stateOf(pid) === undefined);
  first.exit(3);
  expect(await reworker.ended()).toBe(3);
});
