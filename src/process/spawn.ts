import type { ChildProcess } from 'node:child_process';
import type { Duplex } from 'node:stream';
import { execa, type Options, type ResultPromise } from 'execa';
import { errorCode, errorMessage, ReworkerError } from '../errors.ts';
import type { Exit } from '../events.ts';
import type { Launch } from '../util/command.ts';
import { cannotRun } from './cannot-run.ts';
import { exitOf } from './exit.ts';
import { type Holder, spawnHeld } from './holder.ts';
import type { Mark, Platform, SpawnPlan, Stdio } from './platform.ts';
import type { Pty } from './pty.ts';

export interface Child {
  pid: number;
  exited: Promise<Exit>;
  /** Set if it has a terminal of its own. The holder leads its session then, and is no part of the run. */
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
  /** Keeps the keyboard from a spare. Returns what to call when the spare is let go. */
  holdBack?(): () => void;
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

/** The usual spawner: the command becomes a child of reworker. Under Python's debugger, the host spawns it instead. */
export function directSpawner(wiring: Wiring, platform: Platform): Spawner {
  return async (launch, mark) => {
    const pty = openTerminal(wiring);
    const plan = platform.planSpawn(launch, wiring.stdio, mark);
    try {
      if (pty) return await spawnHeld({ ...launch, pipeCount: wiring.stdio.length - 3 }, plan, pty, wiring.connect);
      const subprocess = spawn(launch, wiring.stdio, plan);
      if (subprocess.pid === undefined) throw (await subprocess).cause;
      const child = subprocess as unknown as ChildProcess;
      wiring.connect(child);
      const exited = new Promise<Exit>((done) => child.once('exit', (code, signal) => done(exitOf(code, signal))));
      return { pid: subprocess.pid, exited };
    } catch (error) {
      throw cannotRun(launch, errorCode(error), errorMessage(error));
    }
  };
}

function openTerminal(wiring: Wiring): Pty | undefined {
  try {
    return wiring.openTerminal?.();
  } catch (error) {
    throw new ReworkerError(`cannot open a terminal for the worker: ${errorMessage(error)}. Try without -I.`, 1);
  }
}

function spawn({ command, cwd }: Launch, stdio: Stdio, { afterSpawn, ...fromPlatform }: SpawnPlan): ResultPromise {
  const [file = '', ...args] = [command].flat();
  const options: Options = {
    ...fromPlatform,
    cwd,
    extendEnv: false,
    shell: typeof command === 'string',
    stdio: stdio as unknown as Options['stdio'],
    // execa's own cleanup and force-kill would be extra signals.
    cleanup: false,
    forceKillAfterDelay: false,
    buffer: false,
    reject: false,
  };
  let subprocess: ResultPromise | undefined;
  try {
    subprocess = execa(file, args, options);
    return subprocess;
  } finally {
    afterSpawn(subprocess as unknown as ChildProcess | undefined);
  }
}
