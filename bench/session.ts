import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { statFields } from '../src/process/linux/proc.ts';
import { sendSignal } from '../src/process/signals.ts';
import { until } from '../test/support/inbox.ts';
import { descendantsOf, isAlive } from '../test/support/processes.ts';
import { CLI, cleanEnv } from '../test/support/project.ts';

const PATIENCE_MS = 120_000;

/** Runs `reworker status --wait` in that folder. It rejects if that fails, with the status as `code`. */
export function statusWait(cwd: string, limit?: string): Promise<unknown> {
  const args = [CLI, 'status', limit ? `--wait=${limit}` : '--wait'];
  return promisify(execFile)(process.execPath, args, { cwd, env: cleanEnv() });
}

/** A tool that is running, and the moments at which lines came from it or its worker. */
export class Session {
  readonly launchedAt = performance.now();
  readonly child: ChildProcess;
  #waiting: { pattern: RegExp; resolve(at: number): void }[] = [];

  constructor([file = '', ...args]: string[], cwd: string, env: Record<string, string> = {}) {
    this.child = spawn(file, args, { cwd, env: cleanEnv(env), detached: true });
    process.once('exit', this.#kill);
    for (const input of [this.child.stdout, this.child.stderr]) {
      if (input) createInterface({ input }).on('line', (line) => this.#onLine(line));
    }
  }

  /** When the next line that matches arrives. */
  line(pattern: RegExp): Promise<number> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(
        () => reject(new Error(`no ${pattern} from ${this.child.spawnargs.join(' ')}`)),
        PATIENCE_MS,
      );
      this.#waiting.push({
        pattern,
        resolve(at) {
          clearTimeout(timer);
          resolve(at);
        },
      });
    });
  }

  /** The tool and its helpers, without the worker. */
  rssMiB(workerScript: string): number {
    const read = (pid: number, file: string): string =>
      readFileSync(`/proc/${pid}/${file}`, 'utf8');
    const isWorker = (pid: number): boolean =>
      pid !== this.child.pid && read(pid, 'cmdline').includes(workerScript);
    const sizes = this.#tree().map((pid) =>
      isWorker(pid) ? 0 : Number(/VmRSS:\s+(\d+)/.exec(read(pid, 'status'))?.[1] ?? 0),
    );
    return sizes.reduce((sum, kiB) => sum + kiB, 0) / 1024;
  }

  async cpuPercent(overMs: number): Promise<number> {
    const usedMs = (): number => {
      const fields = statFields(this.child.pid ?? 0) ?? [];
      return (Number(fields[11]) + Number(fields[12])) * 10;
    };
    const before = usedMs();
    await sleep(overMs);
    return ((usedMs() - before) / overMs) * 100;
  }

  /** Waits until the tool has finished its start-up work. */
  async settle(): Promise<void> {
    for (let second = 0; second < 60 && (await this.cpuPercent(1000)) > 15; second++);
  }

  async terminate(): Promise<void> {
    process.off('exit', this.#kill);
    this.child.kill('SIGTERM');
    await once(this.child, 'exit');
  }

  async close(): Promise<void> {
    process.off('exit', this.#kill);
    const pids = this.#kill();
    await until('the tool to end', () => !pids.some(isAlive));
  }

  /** All are stopped first, so that none can react to the death of another. */
  readonly #kill = (): number[] => {
    const pids = this.#tree();
    for (const signal of ['SIGSTOP', 'SIGKILL'] as const)
      for (const pid of pids) sendSignal(pid, signal);
    return pids;
  };

  #tree(): number[] {
    const { pid = 0 } = this.child;
    return [pid, ...descendantsOf(pid)];
  }

  #onLine(line: string): void {
    const at = performance.now();
    const matched = this.#waiting.filter(({ pattern }) => pattern.test(line));
    this.#waiting = this.#waiting.filter((waiter) => !matched.includes(waiter));
    for (const { resolve } of matched) resolve(at);
  }
}
