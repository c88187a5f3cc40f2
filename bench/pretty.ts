import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { CLI, cleanEnv, Project, ROOT } from '../test/support/project.ts';
import { OURS } from './results.ts';

const RECORDS = 200_000;
const PINO_PRETTY = join(ROOT, 'node_modules/pino-pretty/bin.js');

/** The argv of each way to show the records of a worker that is `cat log`. */
export const FORMATTERS: Record<string, string[]> = {
  [OURS]: [process.execPath, CLI, '--pretty', '--quiet', '--on-exit', 'exit', '--', 'cat', 'log'],
  'pino-pretty': ['sh', '-c', 'cat log | "$0" "$1"', process.execPath, PINO_PRETTY],
};

/** A folder whose file `log` has records as pino writes them. One in a hundred has an error with a stack. */
export function projectWithLog(): Project {
  const { message, stack } = new Error('card declined');
  const record = (index: number): string =>
    JSON.stringify({
      ...{ level: 30, time: Date.now() + index, pid: process.pid, hostname: hostname() },
      ...{ queue: 'orders', job: index, seconds: index / 1000, msg: 'job finished' },
      err: index % 100 === 0 ? { type: 'Error', message, stack } : undefined,
    });
  return new Project({
    'app.js': '',
    log: `${Array.from({ length: RECORDS }, (_, index) => record(index)).join('\n')}\n`,
  });
}

/** From the launch until the last record has been read from the pipe, in colour. */
export async function linesPerSecond(
  [file = '', ...args]: string[],
  project: Project,
): Promise<number> {
  const startedAt = performance.now();
  const env = cleanEnv({ FORCE_COLOR: '1' });
  const child = spawn(file, args, { cwd: project.dir, env, stdio: ['ignore', 'pipe', 'inherit'] });
  const chunks: Buffer[] = [];
  child.stdout.on('data', (chunk: Buffer) => chunks.push(chunk));
  await once(child, 'close');
  const seconds = (performance.now() - startedAt) / 1000;
  const shown = Buffer.concat(chunks).toString().split('\x1b[32mINFO').length - 1;
  if (shown !== RECORDS) throw new Error(`${args.join(' ')} showed ${shown} of ${RECORDS} records`);
  return RECORDS / seconds;
}
