import { type ChildProcess, spawn } from 'node:child_process';
import { shortageIn } from '../errors.ts';
import type { Exit } from '../events.ts';
import { everySecond } from '../util/every-second.ts';
import { exitOf } from './exit.ts';
import { sendSignal } from './signals.ts';

export interface HelperShellOptions {
  /** The script to run. Its stdin is a pipe that closes when reworker ends. */
  script: string;
  /** The shell's whole environment. It inherits nothing, so that NODE_OPTIONS cannot reach it. */
  env?: NodeJS.ProcessEnv;
  /** The file descriptors of reworker that the shell inherits, numbered from 3 on. */
  descriptors?: number[];
  onEnd?(exit: Exit): void;
  onCannotStart?(error: unknown): void;
}

/**
 * A background shell that reworker runs for its own use, restarts if it is killed, and resumes if
 * it is paused. The shell has its own session and no "reworker" in its arguments, so that neither
 * Ctrl-C nor a `pkill` that is meant for reworker reaches it.
 */
export class HelperShell {
  readonly #options: HelperShellOptions;
  readonly #cancelKeepAlive = everySecond(() => this.#keepAlive());
  #shell: { child: ChildProcess; pid: number } | undefined;
  #shouldRetry = false;
  #isClosed = false;

  constructor(options: HelperShellOptions) {
    this.#options = options;
    this.#start();
  }

  async close(): Promise<void> {
    const shell = this.#shell;
    this.#isClosed = true;
    this.#cancelKeepAlive();
    if (!shell) return;
    sendSignal(-shell.pid, 'SIGKILL');
    await new Promise((resolve) => shell.child.once('exit', resolve));
  }

  #keepAlive(): void {
    if (this.#shell) sendSignal(-this.#shell.pid, 'SIGCONT');
    else if (this.#shouldRetry) this.#start();
  }

  #start(): void {
    const { script, env = {}, descriptors = [], onEnd, onCannotStart } = this.#options;
    const fail = (error: unknown): void => {
      this.#shouldRetry = shortageIn(error) !== undefined;
      onCannotStart?.(error);
    };
    this.#shouldRetry = false;
    try {
      const stdio = ['pipe' as const, 'ignore' as const, 'ignore' as const, ...descriptors];
      const child = spawn('/bin/sh', ['-c', script], { cwd: '/', env, detached: true, stdio }).on(
        'error',
        fail,
      );
      if (child.pid === undefined) return;
      this.#shell = { child, pid: child.pid };
      child.once('exit', (code, signal) => {
        const exit = exitOf(code, signal);
        this.#shell = undefined;
        if (this.#isClosed) return;
        onEnd?.(exit);
        // The shell is restarted only after a signal. Any other exit means that it cannot run the
        // script, and a new shell would fail in the same way.
        if (exit.status > 128) this.#start();
      });
    } catch (error) {
      fail(error);
    }
  }
}
