import { join } from 'node:path';
import { CLI, ROOT } from '../test/support/project.ts';
import { benchBin } from './environment.ts';

/** The argv that runs `worker` under a tool, watching Python files. `graceful` is for a worker with jobs to keep. */
export type Tool = (worker: string[], graceful: boolean, folder: string) => string[];

export const reworker =
  (...flags: string[]): Tool =>
  (worker) => [process.execPath, CLI, ...flags, '--', ...worker];

export const PEERS: Record<string, Tool> = {
  nodemon: (worker, graceful) => [
    ...[process.execPath, join(ROOT, 'node_modules/nodemon/bin/nodemon.js'), '--no-update-notifier', '--ext', 'py'],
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
