import { expect, test } from 'vitest';
import { inspectorPort } from '../../src/runtimes/node.ts';
import { identify } from '../../src/runtimes/programs.ts';
import { pythonArgv } from '../../src/runtimes/python.ts';
import { Rig } from '../support/rig.ts';

test.each([
  [['python3', '-X', 'dev', '-m', 'celery', 'worker'], 'celery'],
  [['/v/bin/python3.12', '/v/bin/celery', 'worker'], 'celery'],
  [['[celeryd: a@host:MainProcess] -active- (worker)'], 'celeryd'],
  [['python', '-m', 'debugpy', '--listen', '5678', '-m', 'celery'], 'celery'],
  [['python', '/x/pydevd.py', '--module', '--port', '1', '--file', 'celery', 'worker'], 'celery'],
  [['C:\\My Project\\.venv\\Scripts\\python.exe', '-m', 'celery'], 'celery'],
  [['py', '-3.12', '-m', 'celery'], 'celery'],
  [['C:\\v\\Scripts\\celery.EXE'], 'celery'],
  [['node', '/p/node_modules/.pnpm/tsx@4.23.16/node_modules/tsx/dist/cli.mjs', 'w.ts'], 'tsx'],
  [['npm run work'], 'npm'],
  [['node', '/usr/lib/node_modules/npm/bin/npm-cli.js'], 'npm'],
  [['node', 'node_modules/.bin/tsx', 'w.ts'], 'tsx'],
  [
    [
      'node',
      '--require',
      '/p/node_modules/tsx/dist/preflight.cjs',
      '--import',
      'file:///p/node_modules/tsx/dist/loader.mjs',
      'w.ts',
    ],
    'w',
  ],
  [['sidekiq 7.2.0 shop [0 of 5 busy]'], 'sidekiq'],
])('%j is %s', (argv, name) => {
  expect(identify(argv).name).toBe(name);
});

test.each([
  'node nest.js',
  'node src/turbo.ts',
  'python -m nest',
  'python poe.py',
  'bun worker.ts',
  'deno run w.ts',
  'go build',
])('%s is no launcher', (line) => expect(identify(line.split(' ')).launcher).toBeUndefined());

test.each([
  [['w.js'], '', undefined],
  [['--inspect'], '', 9229],
  [['--inspect-brk=0.0.0.0:9300'], '--inspect=1', 9300],
  [['--inspect-port=9400'], '--inspect', 9400],
  [['--inspect-port=9400'], '--inspect-publish-uid=http', undefined],
  [[], '--inspect=0', 0],
])('the inspector port of %j with NODE_OPTIONS=%j is %s', (argv, options, port) => {
  expect(inspectorPort(argv, options)).toBe(port);
});

test.each([
  ['#!/v/bin/python3 -s\n', ['/v/bin/python3', '-s']],
  ['#!/R&D/a;b/bin/python3\n', ['/R&D/a;b/bin/python3']],
  ["#!/home/o'brien/bin/python3\n", ["/home/o'brien/bin/python3"]],
  ['#!/usr/bin/env python3\n', ['python3']],
  [`#!/bin/sh\n'''exec' "/my env/bin/python" "$0" "$@"\n' '''\n`, ['/my env/bin/python']],
  ['#!/bin/bash\n', undefined],
])('the interpreter of a console script that begins %j', (script, interpreter) => {
  const rig = new Rig({ 'bin/tool': script });
  rig.sh('chmod +x bin/tool');
  const argv = pythonArgv(['tool', 'work'], { cwd: '/', env: { PATH: rig.path('bin') } });
  expect(argv).toEqual(interpreter && [...interpreter, rig.path('bin/tool'), 'work']);
});
