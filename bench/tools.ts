import { join } from 'node:path';
import { CLI, ROOT } from '../test/support/project.ts';

/** The argv that runs `worker` under a tool, watching Python files. `graceful` is for a worker with jobs to keep. */
export type Tool = (worker: string[], graceful: boolean) => string[];

export const reworker =
  (...flags: string[]): Tool =>
  (worker) => [process.execPath, CLI, ...flags, '--', ...worker];

export const PEERS: Record<string, Tool> = {
  nodemon: (worker, graceful) => [
    ...[process.execPath, join(ROOT, 'node_modules/nodemon/bin/nodemon.js'), '--no-update-notifier', '--ext', 'py'],
    ...(graceful ? ['--signal', 'SIGINT'] : []),
    ...['--exec', worker.join(' ')],
  ],
  // These two stop with SIGINT as it is.
  watchmedo: (worker) => ['watchmedo', 'auto-restart', '--recursive', '--pattern', '*.py', '--', ...worker],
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
};
