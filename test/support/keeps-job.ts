import { expect } from 'vitest';
import { processesIn } from './processes.ts';
import { openTerminal, REWORKER } from './terminal.ts';

/** The worker has a job at a save, at SIGTERM and at Ctrl-C. Each time it must get one signal, and finish. */
export async function keepsJob(
  context,
  { rig, env, jobs },
  line,
  { flags = [], takesCtrlC = false } = {},
) {
  const reworker = rig.start([...flags, '--', ...line.split(' ')], { env });
  jobs.transcript = () => reworker.transcript();
  const [first] = await Promise.all([jobs.next(), reworker.next('watching')]);
  rig.change();
  expect(await first.finish(), 'a save').toEqual(['started', 'SIGTERM', 'done']);
  const second = await jobs.next();
  const ended = reworker.stop();
  expect(await second.finish(), 'SIGTERM').toEqual(['started', 'SIGTERM', 'done']);
  await ended;
  expect([
    reworker.seen('started').length,
    reworker.seen('killing'),
    reworker.seen('warning'),
  ]).toEqual([2, [], []]);
  expect(processesIn(rig.dir)).toEqual([]);

  const terminal = await openTerminal(context, rig, ['sh', '-i'], env);
  jobs.transcript = terminal.screen;
  terminal.resize(40, 200);
  const shell = processesIn(rig.dir);
  terminal.type(`${REWORKER} ${flags.join(' ')} -- ${line}\n`);
  const third = await jobs.next();
  terminal.type('\x03');
  expect(await third.finish(), 'Ctrl-C').toEqual(['started', 'SIGINT', 'done']);
  if (takesCtrlC) {
    await terminal.see(/waiting for a change/);
    terminal.type('\x03');
  }
  await terminal.see(/prompt> /);
  expect(processesIn(rig.dir)).toEqual(shell);
  expect(terminal.screen()).not.toMatch(/killing|deadline/);
}
