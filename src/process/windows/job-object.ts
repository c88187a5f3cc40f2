import { win32 } from 'node:path';
import treeKill from 'tree-kill';
import type { Emit } from '../../events.ts';
import { packageFile } from '../../util/paths.ts';
import type { ProcessInfo } from '../platform.ts';
import { processExists, sendSignal } from '../signals.ts';
import type { Kernel32 } from './kernel32.ts';

const HELPER_TIMEOUT_MS = 10_000;

/** A run's first process. */
export interface Leader {
  pid: number;
  /** The words of the command. Windows tells only the program of the other processes. */
  argv: string[];
  hasOwnConsole: boolean;
}

/** The processes of one run on Windows. Without koffi there is no Job Object, and only the first is known. */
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

  /** Once the leader has ended, its pid may be a stranger's. */
  onLeaderEnd(): void {
    this.#hasLeaderEnded = true;
  }

  /** Windows tells no parents, so all other processes pass for children of the leader. */
  list(): ProcessInfo[] {
    const leader = this.#leader.pid;
    const pids = this.#pids();
    // cmd.exe would ask "Terminate batch job?" for ever, and what is on no console would never hear of the stop.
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

  /** The leader comes first. */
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

  /** If no console is found, the run has only just begun, or only its daemons are left. */
  async #raiseCtrlC(): Promise<void> {
    const helper = [packageFile('dist/bundle/ctrl-c-main.cjs'), ...this.#pids().map(String)];
    const { execa } = await import('execa');
    const { stdout, failed, shortMessage } = await execa(process.execPath, helper, {
      // It must not wait for a debugger.
      env: { NODE_OPTIONS: '' },
      stdin: 'ignore',
      timeout: HELPER_TIMEOUT_MS,
      reject: false,
    });
    this.#interrupted = stdout?.match(/\d+/g)?.map(Number) ?? [];
    const message = `cannot send Ctrl-C to pid ${this.#leader.pid}, so any job in hand is cut off: ${shortMessage}`;
    if (failed) this.#emit({ type: 'warning', code: 'cut-off', message });
  }
}
