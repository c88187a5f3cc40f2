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

const CMD_WORDS =
  /^(call|cd|copy|del|dir|echo|exit|for|if|md|mkdir|move|rd|ren|rmdir|set|start|type)$/i;

/** Windows has no signals. Each run is a `JobObject`, which is known by the run's mark and stopped as a whole. */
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
    // execa would leave an unknown program to cmd.exe, which starts and then fails.
    if (typeof command !== 'string' && !CMD_WORDS.test(file) && !findProgram(file, launch))
      throw cannotRun(launch, 'ENOENT', '');
    // Node gives a child a hidden console of its own only if it inherits no stream.
    const hasOwnConsole = this.hasConsoles && !stdio.includes('inherit');
    return {
      env,
      // A detached child has no console, and so can get no Ctrl-C.
      detached: false,
      windowsHide: hasOwnConsole,
      afterSpawn: (child) => {
        if (!child?.pid || !mark) return;
        // What the leader starts before this line is not in the Job Object.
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

  /** The first request acts on the whole run, and later ones only repeat its answer. */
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
