import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { packageFile } from '../util/paths.ts';
import type { Mark } from './platform.ts';
import type { StopOptions } from './stop.ts';

/** Keeps the last line it was sent. If the pipe closes on one that is not empty, we died with runs alive. */
const SCRIPT = 'while IFS= read -r line; do last=$line; done; [ -z "$last" ] || exec "$1" "$2" "$last"';

/** The descriptor on which the guardian has reworker's stderr. */
export const STDERR_IN_GUARDIAN = 3;

/** What it takes to stop one run without us. */
export interface StopPlan extends Omit<StopOptions, 'timeoutMs'> {
  /** Null for no deadline: JSON has no Infinity. */
  timeoutMs: number | null | undefined;
  leader: number | undefined;
  holder: number | undefined;
  mark: Mark | undefined;
  signalled: number[];
  scratch: string | undefined;
}

/** A shell that waits on a pipe, and stops the runs if reworker is killed. Node is started only in that case. */
export class Guardian {
  readonly #plans = new Map<object, StopPlan>();
  #shell: { pipe: Socket; ended: Promise<unknown> } | undefined;

  /** Call it before the spawn as well as after: the mark alone already finds the run. */
  record(run: object, plan: StopPlan): void {
    this.#plans.set(run, plan);
    this.#send();
  }

  forget(run: object): void {
    if (this.#plans.delete(run)) this.#send();
  }

  async close(): Promise<void> {
    this.#shell?.pipe.end();
    await this.#shell?.ended;
  }

  #send(): void {
    if (!this.#shell) {
      const args = ['-c', SCRIPT, 'reworker-guardian', process.execPath, packageFile('dist/bundle/guardian-main.cjs')];
      // The environment is empty so that NODE_OPTIONS cannot make it wait for a debugger.
      const shell = spawn('/bin/sh', args, {
        cwd: '/',
        env: {},
        detached: true,
        stdio: ['pipe', 'ignore', 'ignore', 2],
      });
      const ended = new Promise((resolve) => shell.once('exit', resolve).once('error', resolve));
      this.#shell = { pipe: (shell.stdin as Socket).on('error', () => {}), ended };
    }
    this.#shell.pipe.write(this.#plans.size > 0 ? `${JSON.stringify([...this.#plans.values()])}\n` : '\n');
  }
}
