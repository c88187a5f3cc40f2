// Saves that have to come within one of the spares' time limits.
import { existsSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import '../support/bed/python.ts';
import { nothingHappens, until } from '../support/inbox.ts';
import { NEWER_PATH, needsNewer } from '../support/newer.ts';
import { djangoProject, script, tasks, underWarm } from '../support/probed.ts';
import { PUPPET } from '../support/puppeteer.ts';
import { Rig } from '../support/rig.ts';

/** A spare waits in this library for as long as the file `slow` exists beside the project. */
const SLOW = `import os, sys, time
if os.path.exists("../slow") and not hasattr(sys.modules["__main__"], "held"):
    open("../importing", "w").close()
    while os.path.exists("../slow"): time.sleep(0.01)`;

test('without --ready, saves that come before the boot is known to be over are warm', async () => {
  const { reworker, save } = await underWarm(
    { 'big.py': '' },
    { 'main.py': script('big') },
    { flags: [] },
  );
  // The first run has to show what it imports, which it has when it has paused for a moment.
  await nothingHappens(400);
  await save();
  const quick = [];
  while (quick.length < 3) quick.push(await nothingHappens(400).then(save));
  expect(quick.map(({ warm, whyCold }) => warm ?? whyCold)).toEqual([true, true, true]);
  expect(reworker.seen('warning')).toEqual([]);
});

test('the next spare starts at the release, and is used when it is only half warm', async () => {
  const libraries = { 'first.py': '', 'slow.py': SLOW, 'last.py': '' };
  const waits = 'import os, time\nwhile os.path.exists("../boot"): time.sleep(0.01)\n';
  const main = script('first, slow, last').replace('import puppet', `${waits}import puppet`);
  const { rig, reworker } = await underWarm(libraries, { 'main.py': main });
  await reworker.next('warm');
  for (const name of ['slow', 'boot']) rig.write(`../${name}`, '');
  rig.save('rules.py', 'V = 1');
  await until('the next spare, beside a run that boots', () =>
    existsSync(rig.path('../importing')),
  );
  rig.save('rules.py', 'V = 2');
  await reworker.next('stopped').then(() => reworker.next('stopped'));
  await nothingHappens(200);
  for (const name of ['slow', 'boot']) rmSync(rig.path(`../${name}`));
  const { pid, held } = await rig.puppets.starts.take('new code', ({ version }) => version === 2);
  expect(['first', 'slow', 'last'].map((name) => held.includes(name))).toEqual([true, true, false]);
  expect((await reworker.next('started', (event) => event.pid === pid)).message).toMatch(
    / · half warm$/,
  );
});

test('a half-warm Node spare leaves the rest of its libraries to the run', async (context) => {
  needsNewer(context);
  const notes = (name) => `(globalThis.early ??= {}).${name} = !globalThis.begun;`;
  const waits = `if (!globalThis.begun && require('fs').existsSync('../slow')) {
  require('fs').writeSync(1, 'importing\\n');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1500);
}`;
  const rig = new Rig({
    '../slow': '',
    'app.py': 'v0',
    'node_modules/slow/index.js': notes('slow') + waits,
    'node_modules/last/index.js': notes('last'),
    'main.cjs': `globalThis.begun = true; require('slow'); require('last');
require(${JSON.stringify(PUPPET)}); console.log('up');`,
  });
  const options = { command: ['node', 'main.cjs'], env: { PATH: NEWER_PATH } };
  const { reworker } = await rig.launch(['--fast', '--ready', '^up'], options);
  await reworker.printed(/^importing$/m);
  rig.change();
  const worker = await rig.puppets.next();
  expect(await worker.run('globalThis.early')).toEqual({ slow: true, last: false });
});

test('once an editor has written a file twice, the second write is prebooted too', async (context) => {
  const boot = 'import os, time\nwhile os.path.exists("../slow"): time.sleep(0.01)';
  const { rig, reworker, spare } = await djangoProject(context, boot, { mode: '--preboot' });
  const saveTwice = async (version) => {
    const before = reworker.seen('started').length;
    rig.save('tasks.py', tasks(version));
    await until('a start', () => reworker.seen('started').length > before);
    rig.save('tasks.py', tasks(version + 1));
    return rig.puppets.starts.take('new code', (each) => each.version === version + 1);
  };
  await spare();
  await saveTwice(1);
  await reworker.next('notice', ({ code }) => code === 'second-spare');
  const waiting = [await spare(), await spare()];
  // If the second write is noticed late, a third spare must not have booted and take its turn.
  rig.write('../slow', '');
  expect((await saveTwice(3)).pid).toBe(waiting[1].pid);
  await reworker.next('started', ({ pid }) => pid === waiting[1].pid);
  expect(reworker.seen('started').slice(-2)).toMatchObject(
    waiting.map(({ pid }) => ({ pid, prebooted: true })),
  );
});
