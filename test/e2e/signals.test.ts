import { expect, test } from 'vitest';
import { nothingHappens } from '../support/inbox.ts';
import { Rig, WORKER_LINE } from '../support/rig.ts';

const behindShell = { command: ['sh', '-c', `${WORKER_LINE}; true`] };

test.each([
  ['SIGINT', 'SIGINT'],
  ['SIGTERM', 'SIGTERM'],
  ['SIGQUIT', 'SIGQUIT'],
  ['SIGHUP', 'SIGUSR2'],
])("%s reaches the worker as %s, and the status is the worker's own", async (sent, received) => {
  const { reworker, first } = await new Rig().launch(['--signal', 'usr2'], behindShell);
  await first.hold();
  reworker.child.kill(sent);
  expect(await first.signalled()).toBe(received);
  first.exit(6);
  expect(await reworker.ended()).toBe(6);
});

test('a worker that dies of the signal gives 128+n', async () => {
  const reworker = new Rig().start(['--', 'sleep', '100']);
  await reworker.next('started');
  expect(await reworker.stop('SIGINT')).toBe(130);
});

test('SIGUSR1, SIGUSR2 and SIGWINCH are passed on, and reworker carries on', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch([], behindShell);
  for (const signal of ['SIGUSR1', 'SIGUSR2', 'SIGWINCH']) {
    reworker.child.kill(signal);
    expect(await first.signalled()).toBe(signal);
  }
  rig.change();
  await rig.puppets.next();
  expect(reworker.seen('exited')).toEqual([]);
  expect(reworker.stderr).not.toMatch(/Debugger listening/);
});

test('a later TERM changes nothing, and a later Ctrl-C forces', async () => {
  const { reworker, first } = await new Rig().launch(['-t', 'never']);
  await first.hold();
  reworker.child.kill('SIGINT');
  await reworker.next('waiting');
  reworker.child.kill('SIGTERM');
  await nothingHappens(300);
  expect(reworker.seen('killing')).toEqual([]);
  expect(await reworker.stop('SIGINT')).toBe(137);
  expect(reworker.seen('killing')).toMatchObject([{ reason: 'forced' }]);
  expect(first.signals()).toEqual(['SIGINT']);
});

test('a worker that is stopping for a restart is not signalled again, and not replaced', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch();
  await first.hold();
  rig.change();
  await first.signalled();
  reworker.child.kill('SIGINT');
  await reworker.next('quitting');
  first.exit(0);
  expect(await reworker.ended()).toBe(0);
  expect([first.signals(), reworker.seen('started').length]).toEqual([['SIGTERM'], 1]);
});
