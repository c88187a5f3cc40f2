import { errorCode } from '../errors.ts';

export interface ProcessInfo {
  pid: number;
  ppid: number;
  /** The session, or the process group where sessions cannot be read. */
  session: number;
  /** In ms from an arbitrary origin. With the pid, it tells a process from a later one with the same number. */
  started: number;
  state: 'running' | 'stopped' | 'zombie';
  /** A zombie's status, as `waitpid` would give it. */
  waitStatus?: number;
}

export interface ProcessDetails {
  argv: string[];
  catches(signal: NodeJS.Signals): boolean;
  ignores(signal: NodeJS.Signals): boolean;
  /** What a file descriptor is open on, such as `pipe:[1234]`. */
  descriptor(fd: number): string | undefined;
  variable(name: string): string | undefined;
}

/** Makes a run's descendants recognisable after they have left its session and lost their parent. */
export interface Mark {
  kind: 'limit' | 'variable';
  value: number;
}

/** All that differs between operating systems. */
export interface Platform {
  /** Whether a worker shares our console, and so gets Ctrl-C without our help. */
  readonly sharesConsole: boolean;
  /** The shortest sensible time between two calls of `list`. */
  readonly pollMs: number;
  /** The start times of the processes in the last listing. */
  readonly seen: ReadonlyMap<number, number>;
  /** Every process, or at least those in `known`. `strangers` (pid → start time) may be left out. */
  list(known: Iterable<number>, strangers: ReadonlyMap<number, number>): ProcessInfo[];
  inspect(pid: number): ProcessDetails;
  /** Undefined when it cannot be told just now. */
  hasMark(pid: number, mark: Mark): boolean | undefined;
  /** Also true of a process that `list` does not show. */
  exists(pid: number): boolean;
  signal(pid: number, signal: NodeJS.Signals): void;
  kill(pid: number): void;
}

/** A process that is gone is no error. One that is not ours to signal shows later, by staying alive. */
export function sendSignal(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch (error) {
    if (errorCode(error) === 'ESRCH' || errorCode(error) === 'EPERM') return false;
    throw error;
  }
}

export function processExists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return errorCode(error) === 'EPERM';
  }
}

export function argvOnly(argv: string[]): ProcessDetails {
  return { argv, catches: () => false, ignores: () => false, descriptor: () => undefined, variable: () => undefined };
}
