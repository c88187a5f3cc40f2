import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { ReworkerError, supervise } from '../../src/index.ts';
import { isAlive } from '../support/processes.ts';
import { ROOT } from '../support/project.ts';
import { Rig, WORKER } from '../support/rig.ts';

test('supervise() restarts on a change and on request, and stop() leaves nothing', async () => {
  const rig = new Rig();
  const supervisor = supervise({
    command: WORKER,
    cwd: rig.dir,
    env: { PUPPET_SOCKET: rig.socket },
  });
  onTestFinished(() => supervisor.kill());
  const causes = [];
  supervisor.on('restarting', ({ cause, changes }) => causes.push([cause, changes]));
  await Promise.all([rig.puppets.next(), once(supervisor, 'watching')]);
  rig.change();
  await rig.puppets.next();
  supervisor.restart();
  const last = await rig.puppets.next();
  await last.run('puppet.daemon("helper")');
  const helper = await rig.puppets.next('helper');
  expect(supervisor.status()).toMatchObject([{ state: 'running', pid: last.pid, starts: 3 }]);
  expect(await supervisor.stop()).toBe(0);
  expect([isAlive(last.pid), isAlive(helper.pid)]).toEqual([false, false]);
  expect(causes).toEqual([
    ['change', [{ path: 'app.py', kind: 'changed' }]],
    ['request', []],
  ]);
});

test('bad options throw at once', () => {
  expect(() => supervise({ command: ['x'], stopTimeot: '1s' })).toThrow(
    new ReworkerError('unknown key "stopTimeot". Did you mean "stopTimeout"?'),
  );
});

test('stop() before the first start starts nothing', async () => {
  const rig = new Rig({});
  expect(await supervise({ command: ['touch', 'started'], cwd: rig.dir }).stop()).toBe(0);
  expect(rig.sh('ls')).toBe('');
});

test('it installs no handlers, and keeps nothing alive after stop()', () => {
  const script = `
    const added = [];
    process.on('newListener', (name) => added.push(name));
    const { supervise } = await import('${ROOT}dist/index.js');
    const supervisor = supervise({ command: ['sleep', '100'], pretty: true });
    supervisor.on('watching', async () => console.log(await supervisor.stop(), added));`;
  expect(new Rig({ 'main.mjs': script }).sh(`timeout 30 '${process.execPath}' main.mjs 2>&1`)).toBe(
    '143 []\n',
  );
});
