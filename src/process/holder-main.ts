// This program is the holder: it leads the session of one run's terminal until the run is gone.
// holder.ts explains why, and is reworker's side of the exchange.
import { spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { ReadStream } from 'node:tty';
import { errorCode, errorMessage } from '../errors.ts';
import { exitOf } from './exit.ts';
import type { HolderReport, HolderRequest } from './holder.ts';
import { ProcessTable } from './process-table.ts';
import { currentPlatform } from './system.ts';
import { Tree } from './tree.ts';

const SCAN_INTERVAL_MS = 200;

// The holder must survive a run that signals its whole process group, as `kill 0` does.
for (const signal of ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2'])
  process.on(signal, () => {});

process.on('message', (message: HolderRequest | 'release') => {
  if (message === 'release') process.exit();
  try {
    if (process.connected) start(message);
  } catch (error) {
    fail(error);
  }
});

function start({ command, cwd, env, slavePath, pipeCount }: HolderRequest): void {
  // The first terminal that the leader of a session opens becomes that session's /dev/tty.
  const slave = openSync(slavePath, 'r+');
  const pipes = Array.from({ length: pipeCount }, (_, index) => 3 + index);
  const [file = '', ...args] = [command].flat();
  const stdio = [slave, slave, slave, ...pipes];
  const child = spawn(file, args, { cwd, env, shell: typeof command === 'string', stdio }).on(
    'error',
    fail,
  );
  for (const fd of pipes) closeSync(fd);
  const { pid } = child;
  if (pid === undefined) return;
  sendReport({ kind: 'started', pid });
  child.on('exit', (code, signal) => sendReport({ kind: 'exited', exit: exitOf(code, signal) }));
  process.once('disconnect', () => void outliveRun(pid, 3 + pipeCount));
}

/**
 * Keeps the terminal open after reworker has died, until the guardian has stopped the run. It reads
 * and drops the run's output, because unread output would block the current job.
 */
async function outliveRun(leader: number, master: number): Promise<void> {
  new ReadStream(master).on('error', () => {}).resume();
  const tree = new Tree(new ProcessTable(currentPlatform(() => {})), undefined);
  tree.adopt(leader, process.pid);
  while ((await tree.scan()).length > 0) await sleep(SCAN_INTERVAL_MS);
  process.exit();
}

function fail(error: unknown): void {
  sendReport({ kind: 'failed', code: errorCode(error), message: errorMessage(error) });
}

function sendReport(report: HolderReport): void {
  process.send?.(report, undefined, undefined, () => {});
}
