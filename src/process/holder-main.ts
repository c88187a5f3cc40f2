// Leads the session of one run's terminal until the run is gone. holder.ts says why, and is the other end.
import { spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { ReadStream } from 'node:tty';
import { errorCode, errorMessage } from '../errors.ts';
import { exitOf } from './exit.ts';
import type { HolderNews, HolderOrder } from './holder.ts';
import { ProcessTable } from './process-table.ts';
import { currentPlatform } from './system.ts';
import { Tree } from './tree.ts';

const LOOK_EVERY_MS = 200;

// A run may signal its whole group, as `kill 0` does.
for (const signal of ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2'])
  process.on(signal, () => {});

process.on('message', (message: HolderOrder | 'release') => {
  if (message === 'release') process.exit();
  try {
    if (process.connected) start(message);
  } catch (error) {
    fail(error);
  }
});

function start({ command, cwd, env, slavePath, pipeCount }: HolderOrder): void {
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
  tell({ kind: 'started', pid });
  child.on('exit', (code, signal) => tell({ kind: 'exited', exit: exitOf(code, signal) }));
  process.once('disconnect', () => void outliveRun(pid, 3 + pipeCount));
}

/** reworker is dead, and its guardian stops the run. Output that nobody read would block the job in hand. */
async function outliveRun(leader: number, master: number): Promise<void> {
  new ReadStream(master).on('error', () => {}).resume();
  const tree = new Tree(new ProcessTable(currentPlatform(() => {})), undefined);
  tree.adopt(leader, process.pid);
  while ((await tree.scan()).length > 0) await sleep(LOOK_EVERY_MS);
  process.exit();
}

function fail(error: unknown): void {
  tell({ kind: 'failed', code: errorCode(error), message: errorMessage(error) });
}

function tell(news: HolderNews): void {
  process.send?.(news, undefined, undefined, () => {});
}
