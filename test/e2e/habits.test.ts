// What people bring along from nodemon, watchexec, watchfiles, watchmedo and foreman.
import { expect, test } from 'vitest';
import { needs } from '../support/needs.ts';
import { Rig, WORKER_LINE } from '../support/rig.ts';

test.each([
  [['-w', 'shop', 'w.js'], 2, 'Write: reworker -w shop -- node w.js'],
  [['w.js'], 127, '(node w.js)'],
  [['--exec', 'tsx w.ts'], 2, 'reworker -- tsx w.ts'],
  [['--delay', '1', 'node', 'w.js'], 2, 'Write --debounce 1s'],
  [['--delay=500ms', 'node', 'w.js'], 2, 'Write --debounce 500ms'],
  [['-L', 'node', 'w.js'], 2, 'Write --poll'],
  [['-r', '--', 'node', 'w.js'], 2, 'always restarts'],
  [['-re', 'js', '--', 'node', 'w.js'], 2, 'always restarts'],
  [['-c', '--', 'node', 'w.js'], 2, 'write --clear'],
  [['--stop-signal', 'INT', '--', 'node', 'w.js'], 2, 'Write --signal INT'],
  [['--filter', 'python', 'celery worker'], 2, 'Write --ext py'],
  [['--filter', '*.go', '--', 'go', 'run', '.'], 2, 'Write --watch "*.go"'],
  [['explain', '--exts', 'py'], 2, 'Write --ext py'],
  [
    ['celery.__main__.main', '--args', '-A shop worker'],
    127,
    'Write: reworker -- python -m celery -A shop worker',
  ],
  [['--no-color', 'node', 'w.js'], 2, 'Put NO_COLOR=1 before reworker'],
  [['--reload', 'node', 'w.js'], 2, 'always restarts'],
  [['run', 'w.js'], 127, 'Write: reworker -- node w.js'],
  [['-f', 'Procfile'], 2, '--config for a Procfile'],
  [['start'], 127, 'needs no "start". Write: reworker\n'],
  [['start', 'jobs,clock'], 127, 'Write: reworker --only jobs --only clock'],
  [['-v', 'jobs'], 127, 'write: reworker -v --only jobs'],
])('%j names the equivalent, and runs nothing', (args, status, advice) => {
  const rig = new Rig({ 'shop/a.js': '', 'w.js': '', Procfile: 'jobs: echo ran\nclock: echo ran' });
  const result = rig.cli(args);
  expect(result.stderr).toContain(advice);
  expect([result.status, result.stderr.split('\n').length, result.stdout]).toEqual([status, 2, '']);
});

test("a program that has an entry's name still runs", () => {
  const rig = new Rig({ Procfile: 'echo: false' });
  expect(rig.cli(['--on-exit', 'exit', 'echo', 'ran']).stdout).toBe('ran\n');
});

test.each([
  [['init'], 'To write a config, run: reworker --init'],
  [['watch', 'rq', 'worker'], 'Write: reworker --on-exit exit -- rq worker'],
  [['watch', 'shop', 'rq'], 'write: reworker --on-exit exit --watch shop rq'],
])('%j names what was meant, and a program of that name still runs', (words, advice) => {
  const rig = new Rig({ 'shop/a.py': '', [`../tools/${words[0]}`]: '#!/bin/sh\necho ran' });
  const run = (...flags) =>
    rig.cli(['--on-exit', 'exit', ...flags, ...words], { env: { PATH: rig.path('../tools') } });
  const stderr = expect.stringContaining(advice);
  expect(run()).toMatchObject({ status: 127, stdout: '', stderr });
  rig.sh('chmod +x ../tools/*');
  expect(run()).toMatchObject({ status: 0, stdout: 'ran\n', stderr });
  for (const flags of [['--'], ['--log-format', 'json']])
    expect(run(...flags).stderr).not.toContain('reworker:');
});

test("the system's watch is not started on a file that it cannot run", (context) => {
  needs(context, 'procps');
  expect(new Rig({ 'w.js': '' }).cli(['watch', 'w.js'])).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/^.*Write: reworker -- node w.js\n$/),
  });
});

test('a program named help runs as it did, but one in node_modules/.bin hides no command', () => {
  const script = '#!/bin/sh\necho ran';
  const rig = new Rig({ '../tools/help': script, 'node_modules/.bin/quit': script });
  rig.sh('chmod +x ../tools/* node_modules/.bin/*');
  const run = (word) =>
    rig.cli(['--on-exit', 'exit', word], { env: { PATH: rig.path('../tools') } });
  expect([run('help').stdout, run('quit').stdout]).toEqual(['ran\n', '']);
});

test('a watchmedo pattern that matches nothing is shown as it was typed', async () => {
  const reworker = new Rig().start(['auto-restart', '-p', 'README*', '-R', '--', 'sleep', '100']);
  expect((await reworker.next('warning')).message).toMatch(
    /^nothing to watch in --pattern README\*: /,
  );
});

test.each([
  [
    ['--', 'tsx', 'watch', 'w.ts'],
    /^tsx restarts .* Take that reloader out, and write: tsx w\.ts$/,
  ],
  [['--', 'node', '--watch', 'w.js'], /write: node w\.js$/],
  [['--', 'npm', 'run', 'dev'], /^nodemon restarts .* write: node w\.js$/],
  [[], /^watchfiles restarts .* write: python -m celery -A shop worker$/],
])('%j has a watcher of its own, and one line says what to write', async (args, advice) => {
  const rig = new Rig({
    'package.json': { scripts: { dev: 'nodemon -L w.js' } },
    Procfile: "jobs: watchfiles --filter python celery.__main__.main --args '-A shop worker'",
  });
  for (const name of ['tsx', 'node', 'npm', 'watchfiles'])
    rig.write(`../tools/${name}`, `#!/bin/sh\nexec ${WORKER_LINE}\n`);
  rig.sh('chmod +x ../tools/*');
  const reworker = rig.start(args, {
    env: { PATH: `${rig.path('../tools')}:${process.env.PATH}` },
  });
  await Promise.all([rig.puppets.next(), reworker.next('watching')]);
  await reworker.stop();
  expect(reworker.seen('warning')).toMatchObject([
    { code: 'own-reloader', message: expect.stringMatching(advice) },
  ]);
});
