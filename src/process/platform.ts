// The interface behind which the operating systems differ. linux/, macos/ and windows/ each implement it.
import type { ChildProcess } from 'node:child_process';
import type { Launch } from '../util/command.ts';

export interface ProcessInfo {
  pid: number;
  ppid: number;
  /** The session, or the process group where sessions cannot be read. */
  session: number;
  /** In ms from an arbitrary origin. With the pid, it tells a process from a later one with the same number. */
  started: number;
  state: 'running' | 'stopped' | 'zombie';
  /** The CPU time that it has used, where the system tells it. */
  cpuMs?: number;
  /** Whether it has a core, or is waiting for one or for a disk. */
  isWorking?: boolean;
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
  /** Whether it is waiting for somebody to type on its terminal. Absent where the system does not tell. */
  waitsForKeys?(): boolean;
}

/** Makes a run's descendants recognisable after they have left its session and lost their parent. */
export interface Mark {
  kind: 'limit' | 'variable' | 'job-object';
  value: number;
}

export type Stdio = ('inherit' | 'ignore' | 'pipe')[];

/** How to spawn a run's first process so that it is apart from reworker, and carries the run's mark. */
export interface SpawnPlan {
  env: NodeJS.ProcessEnv;
  detached: boolean;
  windowsHide: boolean;
  /** Call this in the same tick as the spawn. `child` is missing if the spawn has failed. */
  afterSpawn(child: ChildProcess | undefined): void;
}

export interface StopRequest {
  signal: NodeJS.Signals;
  mark: Mark | undefined;
  /** Whether the user has typed Ctrl-C on reworker's own terminal. */
  wasTyped: boolean;
}

export interface Platform {
  /** False on Windows, where a run can only be stopped as a whole: by Ctrl-C on its console, or by a kill. */
  readonly hasSignals: boolean;
  /** Whether a run that inherits no stream gets a console of its own, on which reworker can raise Ctrl-C. */
  readonly hasConsoles: boolean;
  /** The shortest sensible time between two calls of `list`. */
  readonly pollMs: number;

  /** Returns nothing on a system that cannot mark processes. */
  newMark(): Mark | undefined;
  /** Throws a `ReworkerError` if the system can tell beforehand that the command will not run. */
  planSpawn(launch: Launch, stdio: Stdio, mark: Mark | undefined): SpawnPlan;
  /** Frees what the system holds for a run whose processes are all gone. */
  release(mark: Mark | undefined): void;

  /** Set where a listing takes long, and `list` repeats the last one. Resolves to false if no new one came in time. */
  refresh?(): Promise<boolean>;
  /**
   * The processes that may be ours. Where `read` is set, it leaves out those that an earlier call has returned.
   * Throws if the system is too short of something to tell.
   */
  list(): ProcessInfo[];
  read?(pid: number): ProcessInfo | undefined;
  /** `cwd` is the run's working folder. */
  inspect(pid: number, cwd?: string): ProcessDetails;
  /** For a process in the last listing. */
  hasMark(pid: number, mark: Mark): boolean;
  /** Also true of a process that `list` does not show. */
  exists(pid: number): boolean;

  /** Gives a process its stop signal, or the nearest thing that the system has. Returns the signal that this amounts to. */
  askToStop(pid: number, request: StopRequest): NodeJS.Signals;
  signal(pid: number, signal: NodeJS.Signals): void;
  kill(pid: number): void;

  /** Whether the terminal's modes are ours to set. */
  isInForeground(): boolean;
  close?(): void;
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
