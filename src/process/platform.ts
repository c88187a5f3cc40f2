// `Platform` hides the differences between operating systems. linux/, macos/ and windows/ each
// implement it.
import type { ChildProcess } from 'node:child_process';
import type { Launch } from '../util/command.ts';

export interface ProcessInfo {
  pid: number;
  ppid: number;
  /** The session, or the process group where sessions cannot be read. */
  session: number;
  /**
   * The start time, in ms from an arbitrary origin. It distinguishes the process from a later one
   * that reuses its pid.
   */
  started: number;
  state: 'running' | 'stopped' | 'zombie';
  /** The CPU time that the process has used, if the system reports it. */
  cpuMs?: number;
  /** Whether the process is running on a CPU core, or is waiting for a core or for a disk. */
  isWorking?: boolean;
  /** A zombie's status, as `waitpid` would give it. */
  waitStatus?: number;
}

export interface ProcessDetails {
  argv: string[];
  /** The process's working folder, if the system reports it. */
  cwd?: string;
  /** Whether the process has a handler for the signal, or undefined if the system does not say. */
  catches(signal: NodeJS.Signals): boolean | undefined;
  ignores(signal: NodeJS.Signals): boolean;
  /** What a file descriptor is open on, such as `pipe:[1234]`. */
  descriptor(fd: number): string | undefined;
  variable(name: string): string | undefined;
  /**
   * Whether the process is waiting for somebody to type on its terminal. The method is absent if
   * the system does not report that.
   */
  waitsForKeys?(): boolean;
}

/**
 * Makes a run's descendants recognisable after they have left its session and lost their parent.
 */
export interface Mark {
  kind: 'limit' | 'variable' | 'job-object';
  value: number;
}

export type Stdio = ('inherit' | 'ignore' | 'pipe')[];

/**
 * How to spawn a run's first process so that it is isolated from reworker and has the run's mark.
 */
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
  /**
   * False on Windows, where a run can only be stopped as a whole: by Ctrl-C on its console, or by a
   * kill.
   */
  readonly hasSignals: boolean;
  /**
   * Whether a run that inherits no stream gets a console of its own, on which reworker can raise
   * Ctrl-C.
   */
  readonly hasConsoles: boolean;
  /** The shortest sensible time between two calls of `list`. */
  readonly pollMs: number;

  /** Returns undefined on a system that cannot mark processes. */
  newMark(): Mark | undefined;
  /** Throws a `ReworkerError` if the system can tell beforehand that the command will not run. */
  planSpawn(launch: Launch, stdio: Stdio, mark: Mark | undefined): SpawnPlan;
  /** Frees the system resources of a run whose processes are all gone. */
  release(mark: Mark | undefined): void;

  /**
   * Takes a new listing, and resolves to false if none arrived in time. The method exists only
   * where listing is slow (macOS), and there `list` returns the last listing.
   */
  refresh?(): Promise<boolean>;
  /**
   * Lists the processes that may belong to a run. On a platform that has `read`, it may leave out
   * those that an earlier call has returned. Throws if a shortage, such as of file descriptors,
   * prevents the listing.
   */
  list(): ProcessInfo[];
  read?(pid: number): ProcessInfo | undefined;
  /** `cwd` is the run's working folder. */
  inspect(pid: number, cwd?: string): ProcessDetails;
  /** Whether the process carries the mark. `pid` must come from the last listing. */
  hasMark(pid: number, mark: Mark): boolean;
  /** Whether the process exists, even if `list` does not show it. */
  exists(pid: number): boolean;

  /**
   * Sends a process its stop signal, or the system's nearest equivalent. Returns the signal that
   * the process has in effect received.
   */
  askToStop(pid: number, request: StopRequest): NodeJS.Signals;
  signal(pid: number, signal: NodeJS.Signals): void;
  kill(pid: number): void;

  /** Whether reworker is in the terminal's foreground, and so may set the terminal's modes. */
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
