import { join } from 'node:path';
import { NEWER } from '../test/support/newer.ts';
import { CLI, ROOT } from '../test/support/project.ts';
import { benchBin } from './environment.ts';

/** The argv that runs `worker` under a tool. `graceful` is for a worker with jobs to keep. */
export type Tool = (worker: string[], graceful: boolean, folder: string) => string[];

export const reworker =
  (...flags: string[]): Tool =>
  (worker) => [process.execPath, CLI, ...flags, '--', ...worker];

const NODEMON = [
  process.execPath,
  join(ROOT, 'node_modules/nodemon/bin/nodemon.js'),
  '--no-update-notifier',
];

/** For a tool that is written for Node. */
export const onNode24 =
  (tool: Tool): Tool =>
  (...args) => [join(NEWER, 'node'), ...tool(...args).slice(1)];

/** For a worker that is `tsx` or `node`, and a file. */
export const NODE_PEERS: Record<string, Tool> = {
  nodemon: onNode24((worker) => [...NODEMON, '--ext', 'js,ts', '--exec', worker.join(' ')]),
  'tsx watch': ([, file = '']) => ['tsx', 'watch', '--clear-screen=false', file],
  'node --watch': ([program, file = '']) => [
    'node',
    '--watch',
    ...(program === 'tsx' ? ['--import=tsx'] : []),
    file,
  ],
};

/** It runs only CommonJS, and is told to check no types, as tsx checks none. */
export const tsNodeDev: Tool = ([, file = '']) => [
  'ts-node-dev',
  '--respawn',
  '--transpile-only',
  file,
];

export const PEERS: Record<string, Tool> = {
  nodemon: (worker, graceful) => [
    ...[...NODEMON, '--ext', 'py'],
    ...(graceful ? ['--signal', 'SIGINT'] : []),
    ...['--exec', worker.join(' ')],
  ],
  // These three stop with SIGINT as it is.
  watchmedo: (worker, _graceful, folder) => [
    ...[benchBin('watchmedo'), 'auto-restart', '--recursive', '--pattern', '**/*.py'],
    // Given ".", it watches no subfolder.
    ...['--directory', folder, '--', ...worker],
  ],
  watchfiles: (worker, graceful) => [
    benchBin('watchfiles'),
    '--filter',
    'python',
    ...(graceful ? ['--sigint-timeout', '10'] : []),
    worker.join(' '),
  ],
  reflex: (worker, graceful) => [
    'reflex',
    '-s',
    '-d',
    'none',
    '-r',
    '\\.py$',
    ...(graceful ? ['-t', '10s'] : []),
    '--',
    ...worker,
  ],
  // Its default, SIGTERM to the whole group, is a second faster and loses the job in hand.
  watchexec: (worker, graceful) => [
    'watchexec',
    '--restart',
    '--exts',
    'py',
    '--shell',
    'none',
    ...(graceful ? ['--stop-signal', 'SIGINT'] : []),
    '--',
    ...worker,
  ],
};
