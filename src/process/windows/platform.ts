import type { Emit } from '../../events.ts';
import { findProgram, type Launch, wordsOf } from '../../util/command.ts';
import { cannotRun } from '../cannot-run.ts';
import {
  argvOnly,
  type Mark,
  type Platform,
  type ProcessDetails,
  type ProcessInfo,
  type SpawnPlan,
  type Stdio,
  type StopRequest,
} from '../platform.ts';
import { JobObject } from './job-object.ts';
import { type Kernel32, loadKernel32 } from './kernel32.ts';

const CMD_BUILTINS =
  /^(call|cd|copy|del|dir|echo|exit|for|if|md|mkdir|move|rd|ren|rmdir|set|start|type)$/i;

/**
 * The platform for Windows, which has no signals. Each run is a `JobObject`, which is looked up by
 * the run's mark and stopped as a whole.
 */
export class WindowsPlatform implements Platform {
  readonly hasSignals = false;
  readonly hasConsoles: boolean;
  readonly pollMs = 25;
  readonly #kernel32: Kernel32 | undefined;
  readonly #emit: Emit;
  readonly #jobObjects = new Map<number, JobObject>();
  /** The Job Object of each pid, as of the last listing. */
  readonly #owners = new Map<number, JobObject>();
  #lastMark = 0;

  constructor(emit: Emit, kernel32 = loadKernel32()) {
    this.#emit = emit;
    this.#kernel32 = kernel32;
    this.hasConsoles = kernel32 !== undefined;
  }

  newMark(): Mark {
    return { kind: 'job-object', value: ++this.#lastMark };
  }

  planSpawn(launch: Launch, stdio: Stdio, mark: Mark | undefined): SpawnPlan {
    const { command, env } = launch;
    const argv = wordsOf(command);
    const [file = ''] = argv;
    // A missing program is reported here. execa would hand it to cmd.exe, so the spawn would
    // succeed and only the run would fail.
    if (typeof command !== 'string' && !CMD_BUILTINS.test(file) && !findProgram(file, launch))
      throw cannotRun(launch, 'ENOENT', '');
    // Node gives a child a hidden console of its own only if it inherits no stream.
    const hasOwnConsole = this.hasConsoles && !stdio.includes('inherit');
    return {
      env,
      // The child is not detached, because a detached child has no console and so cannot get
      // Ctrl-C.
      detached: false,
      windowsHide: hasOwnConsole,
      afterSpawn: (child) => {
        if (!child?.pid || !mark) return;
        // Any process that the leader has started before this line is not in the Job Object.
        const jobObject = new JobObject(
          { pid: child.pid, argv, hasOwnConsole },
          this.#kernel32,
          this.#emit,
        );
        this.#jobObjects.set(mark.value, jobObject);
        child.once('exit', () => jobObject.onLeaderEnd());
      },
    };
  }

  /** The first request stops the whole run. Later requests only return the same signal. */
  askToStop(_pid: number, { signal, mark, wasTyped }: StopRequest): NodeJS.Signals {
    return this.#find(mark)?.stop(signal, wasTyped) ?? signal;
  }

  release(mark: Mark | undefined): void {
    this.#find(mark)?.close();
    if (mark) this.#jobObjects.delete(mark.value);
  }

  list(): ProcessInfo[] {
    this.#owners.clear();
    return [...this.#jobObjects.values()].flatMap((jobObject) => {
      const members = jobObject.list();
      for (const { pid } of members) this.#owners.set(pid, jobObject);
      return members;
    });
  }

  inspect(pid: number): ProcessDetails {
    return argvOnly(this.#owners.get(pid)?.argvOf(pid) ?? []);
  }

  hasMark(pid: number, mark: Mark): boolean {
    return this.#owners.has(pid) && this.#owners.get(pid) === this.#find(mark);
  }

  exists(pid: number): boolean {
    return this.#owners.has(pid);
  }

  isInForeground(): boolean {
    return true;
  }

  signal(pid: number, signal: NodeJS.Signals): void {
    if (!['SIGSTOP', 'SIGCONT', 'SIGWINCH'].includes(signal)) this.kill(pid);
  }

  kill(pid: number): void {
    this.#owners.get(pid)?.kill();
  }

  #find(mark: Mark | undefined): JobObject | undefined {
    return mark && this.#jobObjects.get(mark.value);
  }
}
