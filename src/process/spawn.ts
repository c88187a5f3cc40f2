import { type ChildProcess, type SpawnOptions, type StdioOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync } from 'node:fs';
import type { Duplex } from 'node:stream';
import type { Options } from 'execa';
import { errorCode, errorMessage, ReworkerError, shortageIn } from '../errors.ts';
import type { Exit } from '../events.ts';
import type { Launch } from '../util/command.ts';
import { cannotRun } from './cannot-run.ts';
import { exitOf } from './exit.ts';
import { type Holder, spawnWithHolder } from './holder.ts';
import type { Mark, Platform, SpawnPlan, Stdio } from './platform.ts';
import type { Pty } from './pty.ts';

export interface Child {
  pid: number;
  exited: Promise<Exit>;
  /**
   * Set if the child has a terminal of its own. The holder then leads the child's session, but is
   * not part of the run.
   */
  holder?: Holder;
}

/** Starts a command in a session of its own, with `mark` on it. */
export type Spawner = (launch: Launch, mark: Mark | undefined) => Promise<Child>;

/** How a child's standard streams are connected. */
export interface Wiring {
  stdio: Stdio;
  connect(child: ChildProcess): void;
  /** Set if the three standard streams are to be a terminal of the child's own. */
  openTerminal?(): Pty;
  /** Returns a descriptor to take the place of stderr, which the spawner then closes. */
  openStderr?(): number | undefined;
  /**
   * Where a failed run's last error line can be read: in the output that passes through reworker
   * (`tap`), or in the file that stderr goes to (`file`). It is unset if the line cannot be read.
   */
  errorsIn?: 'tap' | 'file';
  /**
   * Keeps keyboard input away from a spare. Returns a function to call when the spare is released.
   */
  withoutKeyboard?(): () => void;
  /** Call this when the child becomes the worker's run, so that `logs --run` finds its output. */
  beginRun?(): void;
}

/** Adds a pipe after the wiring's streams, on which the child talks to reworker. */
export function withChannel(wiring: Wiring, onChannel: (channel: Duplex) => void): Wiring {
  const { stdio, connect } = wiring;
  return {
    ...wiring,
    stdio: [...stdio, 'pipe'],
    connect(child) {
      connect(child);
      onChannel(child.stdio[stdio.length] as Duplex);
    },
  };
}

/**
 * Returns the usual spawner, which makes the command a child of reworker, or of a holder if it gets
 * its own terminal. Under Python's debugger, the Python host spawns the command instead.
 */
export function directSpawner(wiring: Wiring, platform: Platform): Spawner {
  return async (launch, mark) => {
    const spawnFunction = process.platform === 'win32' ? await loadExeca() : spawn;
    const pty = openTerminal(wiring);
    const plan = platform.planSpawn(launch, wiring.stdio, mark);
    const stderr = wiring.openStderr?.();
    try {
      if (pty)
        return await spawnWithHolder(
          { ...launch, pipeCount: wiring.stdio.length - 3 },
          plan,
          pty,
          wiring.connect,
        );
      const stdio = wiring.stdio.map((each, fd) => (fd === 2 ? (stderr ?? each) : each));
      const child = spawnAsPlanned(spawnFunction, launch, stdio, plan);
      if (child.pid === undefined) throw (await once(child, 'error'))[0];
      // A pipe breaks when its process ends. `exited` already reports that, so the error is
      // ignored.
      for (const stream of child.stdio) stream?.on('error', () => {});
      wiring.connect(child);
      const exited = new Promise<Exit>((done) =>
        child.once('exit', (code, signal) => done(exitOf(code, signal))),
      );
      return { pid: child.pid, exited };
    } catch (error) {
      throw cannotRun(launch, errorCode(error), errorMessage(error));
    } finally {
      if (stderr !== undefined) closeSync(stderr);
    }
  };
}

function openTerminal(wiring: Wiring): Pty | undefined {
  try {
    return wiring.openTerminal?.();
  } catch (error) {
    // Here ENOSPC means that the system has no more terminals, and not that a disk is full.
    const shortage = errorCode(error) === 'ENOSPC' ? undefined : shortageIn(error);
    const reason = shortage ?? `${errorMessage(error)}. Try without -I.`;
    throw new ReworkerError(
      `cannot open a terminal for the worker: ${reason}`,
      1,
      shortage && error,
    );
  }
}

type SpawnFunction = (file: string, args: string[], options: SpawnOptions) => ChildProcess;

function spawnAsPlanned(
  spawnFunction: SpawnFunction,
  { command, cwd }: Launch,
  stdio: StdioOptions,
  plan: SpawnPlan,
): ChildProcess {
  const [file = '', ...args] = [command].flat();
  const { afterSpawn, ...fromPlatform } = plan;
  let child: ChildProcess | undefined;
  try {
    child = spawnFunction(file, args, {
      ...fromPlatform,
      cwd,
      stdio,
      shell: typeof command === 'string',
    });
    return child;
  } finally {
    afterSpawn(child);
  }
}

/**
 * Loads execa, which finds and quotes `.cmd` files on Windows. On other systems it would only slow
 * the launch.
 */
async function loadExeca(): Promise<SpawnFunction> {
  const { execa } = await import('execa');
  // execa's cleanup and force-kill are turned off, because they would send extra signals.
  const likeNodeSpawn = {
    extendEnv: false,
    cleanup: false,
    forceKillAfterDelay: false,
    buffer: false,
    reject: false,
  } as const;
  return (file, args, options) => {
    const subprocess = execa(file, args, { ...(options as Options), ...likeNodeSpawn });
    const child = subprocess as unknown as ChildProcess;
    // Where Node's `spawn` would throw, execa returns a dummy process that emits no error. The
    // caller waits for an `error` event, so one is emitted here.
    if (child.pid === undefined)
      void subprocess.then(({ cause }) => child.on('error', () => {}).emit('error', cause));
    return child;
  };
}
