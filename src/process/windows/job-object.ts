import { win32 } from 'node:path';
import treeKill from 'tree-kill';
import type { Emit } from '../../events.ts';
import { packageFile } from '../../util/paths.ts';
import type { ProcessInfo } from '../platform.ts';
import { processExists, sendSignal } from '../signals.ts';
import type { Kernel32 } from './kernel32.ts';

const CTRL_C_HELPER_TIMEOUT_MS = 10_000;

/** A run's first process. */
export interface Leader {
  pid: number;
  /** The words of the command. For the run's other processes, Windows reports only the program. */
  argv: string[];
  hasOwnConsole: boolean;
}

/**
 * The processes of one run on Windows. Without koffi there is no real Job Object, and only the
 * run's first process is known.
 */
export class JobObject {
  readonly #kernel32: Kernel32 | undefined;
  readonly #leader: Leader;
  readonly #emit: Emit;
  readonly #handle: number | undefined;
  #stoppedBy: 'SIGINT' | 'SIGKILL' | undefined;
  /** The processes that are known to have got Ctrl-C. */
  #interrupted: number[] | undefined;
  #hasLeaderEnded = false;
  #isKilled = false;
  #isClosed = false;

  constructor(leader: Leader, kernel32: Kernel32 | undefined, emit: Emit) {
    this.#kernel32 = kernel32;
    this.#leader = leader;
    this.#emit = emit;
    const handle = kernel32?.createJob();
    if (handle === undefined || kernel32?.assign(handle, leader.pid)) this.#handle = handle;
    else kernel32?.close(handle);
  }

  /** Call this when the leader ends, because an unrelated process may then get its pid. */
  onLeaderEnd(): void {
    this.#hasLeaderEnded = true;
  }

  /**
   * A Job Object does not report parents, so all other processes are listed as the leader's
   * children.
   */
  list(): ProcessInfo[] {
    const leader = this.#leader.pid;
    const pids = this.#pids();
    // After Ctrl-C, two kinds of process would never end: cmd.exe waits at "Terminate batch job?",
    // and a process that is not on the console did not get the Ctrl-C. Once only those are left,
    // the run is killed.
    const isAwaited = (pid: number): boolean =>
      this.#nameOf(pid) !== 'cmd.exe' && (this.#interrupted?.includes(pid) ?? true);
    if (this.#stoppedBy === 'SIGINT' && pids.length > 0 && !pids.some(isAwaited)) this.kill();
    return pids.map((pid) => ({
      pid,
      ppid: pid === leader ? 0 : leader,
      session: leader,
      started: 0,
      state: 'running',
    }));
  }

  argvOf(pid: number): string[] {
    return pid === this.#leader.pid ? this.#leader.argv : [this.#nameOf(pid)];
  }

  stop(wanted: NodeJS.Signals, wasTyped: boolean): NodeJS.Signals {
    if (this.#stoppedBy) return this.#stoppedBy;
    const { hasOwnConsole } = this.#leader;
    this.#stoppedBy = wanted !== 'SIGKILL' && (hasOwnConsole || wasTyped) ? 'SIGINT' : 'SIGKILL';
    if (this.#stoppedBy === 'SIGKILL') this.kill();
    else if (hasOwnConsole) void this.#raiseCtrlC();
    return this.#stoppedBy;
  }

  kill(): void {
    if (this.#isClosed) return;
    if (this.#handle !== undefined) return this.#kernel32?.terminate(this.#handle);
    if (this.#isKilled || this.#hasLeaderEnded) return;
    this.#isKilled = true;
    const { pid } = this.#leader;
    treeKill(pid, 'SIGKILL', (error) => {
      if (!error || this.#hasLeaderEnded) return;
      sendSignal(pid, 'SIGKILL');
      const message = `taskkill failed for pid ${pid}, so what it has started may still run. End that yourself, and install the optional koffi package`;
      this.#emit({ type: 'warning', code: 'unkillable', message });
    });
  }

  close(): void {
    if (this.#handle !== undefined && !this.#isClosed) this.#kernel32?.close(this.#handle);
    this.#isClosed = true;
  }

  /** Returns the run's pids, with the leader's first. */
  #pids(): number[] {
    const leader = this.#leader.pid;
    if (this.#handle === undefined)
      return !this.#hasLeaderEnded && processExists(leader) ? [leader] : [];
    const pids = this.#kernel32?.processesOf(this.#handle) ?? [];
    return pids
      .filter((pid) => this.#nameOf(pid) !== 'conhost.exe')
      .sort((a, b) => Number(b === leader) - Number(a === leader));
  }

  #nameOf(pid: number): string {
    return win32.basename(this.#kernel32?.imageOf(pid) ?? '').toLowerCase();
  }

  /**
   * Raises Ctrl-C on the run's console, through ctrl-c-main.ts. If that finds no console, the run
   * has only just begun or only its daemons are left, and the next `list` kills it.
   */
  async #raiseCtrlC(): Promise<void> {
    const helper = [packageFile('dist/bundle/ctrl-c-main.cjs'), ...this.#pids().map(String)];
    const { execa } = await import('execa');
    const { stdout, failed, shortMessage } = await execa(process.execPath, helper, {
      // NODE_OPTIONS is cleared, because it could make the helper wait for a debugger.
      env: { NODE_OPTIONS: '' },
      stdin: 'ignore',
      timeout: CTRL_C_HELPER_TIMEOUT_MS,
      reject: false,
    });
    this.#interrupted = stdout?.match(/\d+/g)?.map(Number) ?? [];
    const message = `cannot send Ctrl-C to pid ${this.#leader.pid}, so any current job is cut off: ${shortMessage}`;
    if (failed) this.#emit({ type: 'warning', code: 'cut-off', message });
  }
}
