import { expect, test } from 'vitest';
import { MAX_DRAINING } from '../../src/supervisor/machine.ts';
import { nothingHappens } from '../support/inbox.ts';
import { freePort } from '../support/ports.ts';
import { Rig } from '../support/rig.ts';

test('--overlap: the new worker starts while the old one drains, up to a bound', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch(['--overlap', '-t', 'never'], {
    env: { PUPPET_HOLDS: '1' },
  });
  const runs = [first];
  while (runs.length <= MAX_DRAINING) {
    rig.change();
    runs.push(await rig.puppets.next());
  }
  const saved = rig.change();
  await Promise.all(runs.map((run) => run.signalled()));
  await nothingHappens();
  expect(reworker.seen('started')).toHaveLength(runs.length);
  first.exit();
  expect((await rig.puppets.next()).source).toBe(saved);
  expect(runs.map((run) => run.signals().length)).toEqual(runs.map(() => 1));
});

test('--ready: output passes unchanged, and the event has the time since the save', async () => {
  const rig = new Rig();
  const { reworker } = await rig.launch(['--ready', 'up \\d+$']);
  rig.change();
  const second = await rig.puppets.next();
  await second.run('puppet.fs.writeSync(1, "not yet\\nprompt> ")');
  await reworker.printed(/^not yet\nprompt> /);
  expect(reworker.seen('ready')).toEqual([]);
  await second.run('puppet.fs.writeSync(2, "\\x1b[32mup 7\\x1b[0m\\n")');
  expect(await reworker.next('ready')).toMatchObject({
    pid: second.pid,
    by: 'output',
    sinceSaveMs: expect.any(Number),
  });
});

test('--ready-port: ready once the port accepts', async () => {
  const port = await freePort();
  const { reworker, first } = await new Rig().launch(['--ready-port', port]);
  await nothingHappens(200);
  expect(reworker.seen('ready')).toEqual([]);
  await first.run(`void puppet.net.createServer().listen(${port}, '127.0.0.1')`);
  expect(await reworker.next('ready')).toMatchObject({ by: 'port' });
});
