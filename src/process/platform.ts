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
  /** Its working folder, where the system tells it. */
  cwd?: string;
  /** Undefined where the system does not tell. */
  catches(signal: NodeJS.Signals): boolean | undefined;
  ignores(signal: NodeJS.Signals): boolean;
  /** What a file descriptor is open on, such as `pipe:[1234]`. */
  descriptor(fd: number): string | undefined;
  variable(name: string): string | undefined;
}

/** Makes a run's descendants recognisable after they have left its session and lost their parent. */
export interface Mark {
  kind: 'limit' | 'variable' | 'job';
  value: number;
}

export interface Leader {
  pid: number;
  /** The words of the command. Windows tells only the program of the other processes. */
  argv: string[];
  hasOwnConsole: boolean;
}

/** On Windows each run is a job, which is known by the run's mark. */
export interface Jobs {
  /** Whether Ctrl-C can be raised on a console that is not ours. */
  readonly canInterrupt: boolean;
  /** Call it right after the spawn: what the leader has started before is not in the job. Returns what to call at its exit. */
  open(mark: Mark, leader: Leader): () => void;
  /** Acts once, on the whole job, and returns the signal that this amounts to. `wasTyped`: Ctrl-C has reached our console. */
  stop(mark: Mark | undefined, wanted: NodeJS.Signals, wasTyped: boolean): NodeJS.Signals;
  release(mark: Mark | undefined): void;
}

/** All that differs between operating systems. */
export interface Platform {
  /** Only where there are no signals. */
  readonly jobs?: Jobs;
  /** The shortest sensible time between two calls of `list`. */
  readonly pollMs: number;
  /** The start times of the processes in the last listing. */
  readonly seen: ReadonlyMap<number, number>;
  /** Only where a listing takes long, and `list` repeats the last. False if no new one could be had in time. */
  refresh?(): Promise<boolean>;
  /** Every process that may be ours. `strangers` (pid → start time) may be left out. */
  list(strangers: ReadonlyMap<number, number>): ProcessInfo[];
  /** `cwd` is the run's working folder. */
  inspect(pid: number, cwd?: string): ProcessDetails;
  /** Undefined when it cannot be told just now. */
  hasMark(pid: number, mark: Mark): boolean | undefined;
  /** Also true of a process that `list` does not show. */
  exists(pid: number): boolean;
  signal(pid: number, signal: NodeJS.Signals): void;
  kill(pid: number): void;
  /** Whether the terminal's modes are ours to set. */
  isInForeground(): boolean;
  close?(): void;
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
  return {
    argv,
    catches: () => undefined,
    ignores: () => false,
    descriptor: () => undefined,
    variable: () => undefined,
  };
}
