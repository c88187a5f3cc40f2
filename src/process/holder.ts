// A run on a terminal of its own is started by a holder, which is holder-main.ts. The kernel sends SIGHUP when a terminal's
// master closes, and when the leader of its session ends. The holder is that leader and has the master too. So neither a
// reworker that is killed, nor a shell that ends before its worker, cuts off a job.
import { type ChildProcess, spawn } from 'node:child_process';
import type { Exit } from '../events.ts';
import type { Launch } from '../util/command.ts';
import { everySecond } from '../util/every-second.ts';
import { packageFile } from '../util/paths.ts';
import { exitOf } from './exit.ts';
import type { SpawnPlan } from './platform.ts';
import type { Pty } from './pty.ts';

/** The holder gets the run's further pipes from descriptor 3 on, and the master after them. */
export interface HolderOrder extends Launch {
  slavePath: string;
  pipeCount: number;
}

export type HolderNews =
  | { kind: 'started'; pid: number }
  | { kind: 'failed'; code: string | undefined; message: string }
  | { kind: 'exited'; exit: Exit };

export interface Holder {
  /** It is also the number of the run's session. */
  pid: number;
  /** Call this when all of the run's processes are gone. It resolves when their last output has been passed on. */
  release(): Promise<void>;
  /** Before its release, this means that somebody has killed it. */
  isGone(): boolean;
}

export interface HeldChild {
  pid: number;
  exited: Promise<Exit>;
  holder: Holder;
}

/** `connect` gets the holder's process, whose pipes from 3 on lead to the run. */
export async function spawnHeld(
  order: Omit<HolderOrder, 'slavePath' | 'env'>,
  { env, afterSpawn }: SpawnPlan,
  pty: Pty,
  connect: (child: ChildProcess) => void,
): Promise<HeldChild> {
  const pipes = Array.from({ length: order.pipeCount }, () => 'pipe' as const);
  let child: ChildProcess | undefined;
  try {
    // The environment is empty so that NODE_OPTIONS cannot reach it.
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
  return follow(child, { ...order, env, slavePath: pty.slavePath }, pty, connect);
}

function follow(
  child: ChildProcess,
  order: HolderOrder,
  pty: Pty,
  connect: (child: ChildProcess) => void,
): Promise<HeldChild> {
  return new Promise((resolve, reject) => {
    child.on('error', reject);
    if (!child.pid) return;
    connect(child);
    child.send(order, () => {});
    let onExit: (exit: Exit) => void = () => {};
    const exited = new Promise<Exit>((done) => {
      onExit = done;
    });
    // While it is stopped, no news of the run comes.
    const stopWaking = everySecond(() => child.kill('SIGCONT'));
    const gone = new Promise<void>((done) => child.once('exit', () => done())).then(() => {
      stopWaking();
      pty.close();
      // These two count only if somebody else has killed the holder.
      onExit(exitOf(null, 'SIGHUP'));
      reject(new Error('its terminal could not be set up'));
    });
    const release = (): Promise<void> => {
      child.send('release', () => {});
      return gone;
    };
    const holder = { pid: child.pid, release, isGone: () => child.signalCode !== null };
    child.on('message', (news: HolderNews) => {
      if (news.kind === 'started') return resolve({ pid: news.pid, exited, holder });
      if (news.kind === 'exited') return onExit(news.exit);
      reject(Object.assign(new Error(news.message), { code: news.code }));
      void release();
    });
  });
}
