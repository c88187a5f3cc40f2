import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { boundByModes } from '../support/needs.ts';
import { ROOT } from '../support/project.ts';
import { Rig, WORKER } from '../support/rig.ts';

test.each([
  [['--wacth', 'src', '--', 'true'], 2, /unknown option '--wacth'\. Did you mean --watch\?/],
  [
    ['--signal', 'TREM', '--', 'true'],
    2,
    /--signal: "TREM" is not a signal\. Did you mean "SIGTERM"\?/,
  ],
  [['-t', '10', '--', 'true'], 2, /--stop-timeout: "10" has no unit\. Write 10s or 10ms\./],
  [['-d', 'soon', '--', 'true'], 2, /--debounce: "soon" is not a duration/],
  [['--on-exit', 'die', '--', 'true'], 2, /not one of wait, restart, exit/],
  [['--ready', '(', '--', 'true'], 2, /--ready: Invalid regular expression/],
  [['--debug', '70000', '--', 'node'], 2, /not a port/],
  [['--watch', '--', 'true'], 2, /--watch: its value is missing/],
  [
    ['--watch', 'a.py', 'b.py', '--', 'true'],
    2,
    /the shell expanded a glob\. Quote it: --watch "\*\.py"/,
  ],
  [['--watch', "'*.py'", '--', 'true'], 2, /cmd\.exe does not remove single quotes/],
  [['--overlap', '--debug', '9229', '--', 'node'], 2, /--overlap and --debug cannot be combined/],
  [['--only', 'web', '--', 'true'], 2, /there is no worker "web"/],
  [['-c', 'absent.json'], 2, /absent\.json does not exist/],
  [[], 2, /no command and no config file/],
  [['celeryy', 'worker'], 127, /cannot run "celeryy": no such command/],
  [['stauts'], 127, /Did you mean "status"/],
  [['A=1', 'true'], 127, /Put env before it/],
  [['celery worker'], 127, /Pass it as separate words/],
  [['./a.py'], 126, /permission denied/],
  [['./crlf.sh'], 126, /the interpreter in its #! line does not exist/],
  [['help', 'stauts'], 2, /there is no command "stauts"\. Did you mean "status"/],
  [['--init', '--fast'], 2, /--init takes no command and no other flag/],
  [['--completions', 'csh'], 2, /not one of bash, zsh, fish/],
  [['status'], 1, /no reworker is running in/],
])('%j: one clear line and status %i', (args, status, message) => {
  const rig = new Rig({ 'a.py': '', 'b.py': '', 'crlf.sh': '#!/bin/sh\r\n' });
  rig.sh('chmod +x crlf.sh');
  const result = rig.cli(args);
  expect(result.stderr).toMatch(message);
  expect([result.status, result.stderr.split('\n').length, result.stdout]).toEqual([status, 2, '']);
});

test('a closed folder on PATH does not turn a missing command into a forbidden one', (context) => {
  const rig = new Rig({ 'bin/worker.sh': '' });
  rig.sh('mkdir -m 0 closed');
  const options = {
    via: boundByModes(context),
    env: { PATH: `${rig.dir}/closed:${rig.dir}/bin:${process.env.PATH}` },
  };
  expect(rig.cli(['celeryy'], options)).toMatchObject({
    status: 127,
    stderr: expect.stringMatching(/no such command/),
  });
  expect(rig.cli(['worker.sh'], options)).toMatchObject({
    status: 126,
    stderr: expect.stringMatching(/permission denied/),
  });
});

test('started in / by mistake, it refuses before anything starts', () => {
  const { status, stdout, stderr } = new Rig().cli(['echo', 'started'], { cwd: '/' });
  expect([status, stdout, stderr]).toEqual([
    2,
    '',
    expect.stringContaining('narrow it with --watch'),
  ]);
});

test('--help fits a screen and begins with examples, and help --all has every flag', () => {
  const rig = new Rig();
  const { status, stdout } = rig.cli(['--help']);
  const lines = stdout.trimEnd().split('\n');
  expect([status, lines[3]]).toEqual([
    0,
    expect.stringContaining('reworker -- celery -A shop worker'),
  ]);
  expect(lines.length).toBeLessThanOrEqual(45);
  expect(lines.filter((line) => line.length > 80)).toEqual([]);
  expect(rig.cli(['help']).stdout).toBe(stdout);
  expect(rig.cli(['help', 'logs']).stdout).toContain('--follow');

  const flagsIn = (text) => [...new Set(text.match(/--[a-z-]+/g))].sort();
  const rows = readFileSync(`${ROOT}docs/reference.md`, 'utf8').match(/^\| `-[^|]*/gm);
  const listed = rig.cli(['help', '--all']).stdout.match(/^ {2}(-\w, )?--\S+/gm);
  expect(flagsIn(listed.join())).toEqual(flagsIn(rows.join()));
});

test.each([
  [
    { 'package.json': { devDependencies: { absent: '1' } }, 'pnpm-lock.yaml': '' },
    'Run "pnpm install" first.',
  ],
  [{ 'package.json': {}, 'node_modules/a/index.js': '' }, 'install its package with "npm add -D".'],
  [{ 'package.json': {}, 'requirements.txt': '' }, 'or activate the virtualenv.'],
  [{ '.venv/bin/absent': '' }, 'Activate the virtualenv, or write .venv/bin/absent.'],
])('a missing program beside %j gets advice for that kind of project', (files, advice) => {
  expect(new Rig(files).cli(['absent'])).toMatchObject({
    status: 127,
    stderr: expect.stringContaining(advice),
  });
});

test.each([
  [{}, false],
  [{ FORCE_COLOR: '1' }, true],
])('the human log goes to stderr; with %j colour is %s', async (env, isColoured) => {
  const rig = new Rig();
  const reworker = rig.start(['--', ...WORKER], { json: false, env });
  await reworker.printed(/watching 2 files/);
  rig.save('odd\nname.py', '1');
  await reworker.printed(/seems to have booted · \S+ after the save/);
  expect(reworker.stderr).toContain('odd\\x0aname.py added · restarting\n');
  expect([reworker.stdout, reworker.stderr.includes('\x1b[')]).toEqual(['', isColoured]);
  if (!isColoured) expect(reworker.stderr).toMatch(/^(\d\d:\d\d:\d\d reworker {2}\S.*\n)+$/);
});

test('-q keeps only what went wrong', () => {
  const { stderr } = new Rig().cli(['-q', '--on-exit', 'exit', '--', 'false']);
  expect(stderr).toMatch(/^\S+ reworker {2}pid \d+ ended \(status 1\)\n$/);
});

test('a command that has gone missing at a restart is reported, and the next save tries again', async () => {
  const rig = new Rig({ run: '#!/bin/sh\nexec sleep 100\n' });
  rig.sh('chmod +x run');
  const reworker = rig.start(['--', './run']);
  await reworker.next('watching');
  rig.sh('mv run ../run');
  expect((await reworker.next('failure')).message).toMatch(/cannot run "\.\/run"/);
  rig.sh('mv ../run run');
  await reworker.next('started', ({ sinceSaveMs }) => sinceSaveMs !== undefined);
});
