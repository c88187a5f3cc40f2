// A run that has its own terminal is started by a holder (holder-main.ts). The kernel sends SIGHUP
// when a terminal's master closes, and when the leader of its session ends. So the holder leads the
// session and keeps a copy of the master open. That way no job is cut off when reworker is killed,
// or when a shell ends before its worker.
import { type ChildProcess, spawn } from 'node:child_process';
import type { Exit } from '../events.ts';
import type { Launch } from '../util/command.ts';
import { everySecond } from '../util/every-second.ts';
import { packageFile } from '../util/paths.ts';
import { exitOf } from './exit.ts';
import type { SpawnPlan } from './platform.ts';
import type { Pty } from './pty.ts';

/**
 * Tells the holder what to start. The holder inherits the run's extra pipes from descriptor 3 on,
 * and the terminal's master after them.
 */
export interface HolderRequest extends Launch {
  slavePath: string;
  pipeCount: number;
}

export type HolderReport =
  | { kind: 'started'; pid: number }
  | { kind: 'failed'; code: string | undefined; message: string }
  | { kind: 'exited'; exit: Exit };

export interface Holder {
  /** The holder's pid, which is also the id of the run's session. */
  pid: number;
  /**
   * Tells the holder to exit. Call this when all the run's processes are gone. It resolves when
   * their last output has been passed on.
   */
  release(): Promise<void>;
  /** Whether the holder has died of a signal, which means that somebody else has killed it. */
  isGone(): boolean;
}

export interface ChildWithHolder {
  pid: number;
  exited: Promise<Exit>;
  holder: Holder;
}

/**
 * Starts a holder, which starts the command on `pty`. `connect` is given the holder's process,
 * whose pipes from descriptor 3 on lead to the run.
 */
export async function spawnWithHolder(
  request: Omit<HolderRequest, 'slavePath' | 'env'>,
  { env, afterSpawn }: SpawnPlan,
  pty: Pty,
  connect: (child: ChildProcess) => void,
): Promise<ChildWithHolder> {
  const pipes = Array.from({ length: request.pipeCount }, () => 'pipe' as const);
  let child: ChildProcess | undefined;
  try {
    // The environment is empty so that NODE_OPTIONS cannot reach the holder.
    child = spawn(process.execPath, [packageFile('dist/bundle/holder-main.cjs')], {
      cwd: '/',
      env: {},
      detached: true,
      stdio: ['ignore', 'ignore', 'ignore', ...pipes, pty.master, 'ipc'],
    });
  } finally {
    afterSpawn(child);
    pty.unblock();
    if (!child?.pid) pty.close();
  }
  return followHolder(child, { ...request, env, slavePath: pty.slavePath }, pty, connect);
}

function followHolder(
  child: ChildProcess,
  request: HolderRequest,
  pty: Pty,
  connect: (child: ChildProcess) => void,
): Promise<ChildWithHolder> {
  return new Promise((resolve, reject) => {
    child.on('error', reject);
    if (!child.pid) return;
    connect(child);
    child.send(request, () => {});
    let onExit: (exit: Exit) => void = () => {};
    const exited = new Promise<Exit>((done) => {
      onExit = done;
    });
    // A paused holder cannot report on the run, so it is sent SIGCONT every second.
    const cancelResuming = everySecond(() => child.kill('SIGCONT'));
    const gone = new Promise<void>((done) => child.once('exit', () => done())).then(() => {
      cancelResuming();
      pty.close();
      // Normally both promises are settled by now. The next two calls matter only if the holder has
      // died early, as when somebody kills it.
      onExit(exitOf(null, 'SIGHUP'));
      reject(new Error('its terminal could not be set up'));
    });
    const release = (): Promise<void> => {
      child.send('release', () => {});
      return gone;
    };
    const holder = { pid: child.pid, release, isGone: () => child.signalCode !== null };
    child.on('message', (report: HolderReport) => {
      if (report.kind === 'started') return resolve({ pid: report.pid, exited, holder });
      if (report.kind === 'exited') return onExit(report.exit);
      reject(Object.assign(new Error(report.message), { code: report.code }));
      void release();
    });
  });
}
