import { expect, test } from 'vitest';
import { nothingHappens } from '../support/inbox.ts';
import { Rig } from '../support/rig.ts';

const FILES = { 'app.py': 'v0', 'lib.js': 'whole', 'data.json': '{}' };

/** A worker that a save has just started. */
async function booting() {
  const rig = new Rig(FILES);
  const { reworker } = await rig.launch([], { env: { PUPPET_READS: 'lib.js' } });
  rig.change();
  await rig.puppets.next();
  return { rig, reworker };
}

test('a module that a build writes again while the worker boots restarts it, once for each real change', async () => {
  const { rig, reworker } = await booting();
  for (const restarts of [2, 4]) {
    rig.write('lib.js', 'whole');
    expect((await rig.puppets.next()).source).toBe('whole');
    rig.save('lib.js', 'whole');
    await nothingHappens();
    expect(reworker.seen('restarting')).toHaveLength(restarts);
    rig.change();
    await rig.puppets.next();
  }
});

test('the same bytes restart nothing in the first run, after the boot, in a data file, or with a chmod', async () => {
  const rig = new Rig(FILES);
  const { reworker } = await rig.launch();
  rig.save('lib.js', 'whole');
  await nothingHappens();
  rig.change();
  await rig.puppets.next();
  rig.sh('touch data.json; chmod 600 app.py');
  await nothingHappens(5100);
  rig.save('lib.js', 'whole');
  await nothingHappens();
  expect(reworker.seen('restarting')).toHaveLength(1);
});
