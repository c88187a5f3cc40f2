import { relative, sep } from 'node:path';
import type { Emit, Exit } from '../events.ts';
import { Run, type RunOptions, type System } from '../process/run.ts';
import { displayPath } from '../util/paths.ts';

const OUTPUT_FOLDERS = new Set(['dist', 'build', 'out', 'target']);
const MAX_CANCELS = 3;
const MAX_RERUNS = 2;
const STOP = { signal: 'SIGTERM', scope: 'tree', timeoutMs: 2000 } as const;

/** Runs `--check`, one at a time: a cancelled build is gone before the next begins. */
export class Checker {
  current: Run | undefined;
  readonly #system: System;
  readonly #emit: Emit;
  #previous: Promise<unknown> = Promise.resolve();

  constructor(system: System, emit: Emit) {
    this.#system = system;
    this.#emit = emit;
  }

  /** Resolves to nothing if it is cancelled. */
  run(options: Pick<RunOptions, 'launch' | 'spawner'>, signal: AbortSignal): Promise<Exit | undefined> {
    const result = this.#previous.then(() => (signal.aborted ? undefined : this.#runNow(options, signal)));
    this.#previous = result.catch(() => {});
    return result;
  }

  async whenGone(): Promise<void> {
    await this.#previous;
  }

  async #runNow(options: Pick<RunOptions, 'launch' | 'spawner'>, signal: AbortSignal): Promise<Exit | undefined> {
    this.#emit({ type: 'check-started', command: String(options.launch.command) });
    const run = new Run(this.#system, { ...options, stop: STOP, emit: () => {} });
    this.current = run;
    const cancel = (): void => {
      this.#emit({ type: 'check-cancelled' });
      void run.stop();
    };
    signal.addEventListener('abort', cancel);
    try {
      // The leader's exit is the result. A build daemon that it leaves behind must not hold up the restart.
      const exit = await (await run.child).exited;
      return signal.aborted ? undefined : exit;
    } finally {
      signal.removeEventListener('abort', cancel);
      await run.stop();
      this.current = undefined;
    }
  }
}

/**
 * Tells a check's own output from a save made while it runs. Where that is in doubt the check is run again, which
 * costs time but never leaves a stale build.
 */
export class CheckWrites {
  readonly #cwd: string;
  readonly #emit: Emit;
  readonly #learned = new Set<string>();
  #sources = new Set<string>();
  #doubtful = new Set<string>();
  #cancels = 0;
  #reruns = 0;

  constructor(cwd: string, emit: Emit) {
    this.#cwd = cwd;
    this.#emit = emit;
  }

  /** A restart begins with these files, which no check was running to write. */
  begin(paths: string[]): void {
    for (const path of paths) this.#learned.delete(path);
    this.#sources = new Set(paths);
    this.#doubtful.clear();
    this.#cancels = 0;
    this.#reruns = 0;
  }

  /** Whether files that changed during the check should cancel it. */
  cancels(changes: { path: string; isGenerated: boolean }[]): boolean {
    const saves = changes.filter(({ path, isGenerated }) => !isGenerated && !this.#isOutput(path));
    if (saves.length === 0) return false;
    if (saves.some(({ path }) => this.#sources.has(path)) || this.#cancels++ < MAX_CANCELS) {
      this.#doubtful.clear();
      return true;
    }
    for (const { path } of saves) this.#doubtful.add(path);
    return false;
  }

  /** Whether the check that has just ended must run once more. */
  needsRerun(): boolean {
    const doubtful = [...this.#doubtful];
    this.#doubtful.clear();
    if (doubtful.length === 0) return false;
    if (this.#reruns++ < MAX_RERUNS) return true;
    for (const path of doubtful) this.#learned.add(path);
    const message = `${displayPath(this.#cwd, doubtful[0] ?? '')} changes in every check, so it is taken for build output. Add an --ignore for it`;
    this.#emit({ type: 'warning', code: 'check-writes', message });
    return false;
  }

  #isOutput(path: string): boolean {
    const folders = relative(this.#cwd, path).split(sep).slice(0, -1);
    return this.#learned.has(path) || (!this.#sources.has(path) && OUTPUT_FOLDERS.has(folders[0] ?? ''));
  }
}
