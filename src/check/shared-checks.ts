import type { WorkerSpec } from '../config/plan.ts';
import type { Emit, Exit } from '../events.ts';
import { Run, type RunOptions } from '../process/run.ts';
import type { System } from '../process/system.ts';

const HOW_TO_STOP = { signal: 'SIGTERM', scope: 'tree', timeoutMs: 2000 } as const;

export interface CheckRequest {
  spec: WorkerSpec;
  /**
   * Any run of the check that began after this time is good enough, whichever worker asked for it.
   */
  since: number;
  howToRun(): Pick<RunOptions, 'launch' | 'spawner'>;
  emit: Emit;
}

export interface CheckResult {
  exit: Exit;
  durationMs: number;
}

interface Attempt {
  startedAt: number;
  cancel: AbortController;
  result: Promise<CheckResult | undefined>;
}

/** One command in one folder and environment, and the workers that wait for it. */
interface SharedCheck {
  spec: WorkerSpec;
  latest?: Attempt;
  waiters: number;
  /**
   * When the check last ended. It is `Infinity` while the check runs, and 0 before its first run.
   */
  busyUntil: number;
}

/**
 * Runs the checks of all workers. Workers with the same check share one run of it. The processes of
 * a cancelled run are gone before the next run starts.
 */
export class SharedChecks {
  readonly runs = new Set<Run>();
  readonly #system: System;
  readonly #catchUp: () => Promise<void>;
  readonly #checks = new Map<string, SharedCheck>();

  constructor(system: System, catchUp: () => Promise<void>) {
    this.#system = system;
    this.#catchUp = catchUp;
  }

  /**
   * Resolves to the check's result, or to `undefined` if `signal` is aborted. The run itself is
   * cancelled once no worker waits for it.
   */
  async result(request: CheckRequest, signal: AbortSignal): Promise<CheckResult | undefined> {
    const key = keyOf(request.spec);
    const check = this.#checks.get(key) ?? { spec: request.spec, waiters: 0, busyUntil: 0 };
    this.#checks.set(key, check);
    if (
      !check.latest ||
      check.latest.cancel.signal.aborted ||
      check.latest.startedAt < request.since
    ) {
      check.latest = this.#replaceAttempt(check, request);
    }
    // A worker that stops waiting may ask again in the same turn of the event loop. The cancel is
    // deferred, so that the worker can then keep the same run.
    const stopWaiting = (): void =>
      queueMicrotask(() => --check.waiters === 0 && check.latest?.cancel.abort());
    check.waiters++;
    signal.addEventListener('abort', stopWaiting);
    try {
      for (let attempt = check.latest; ; attempt = check.latest) {
        const result = await attempt.result;
        if (signal.aborted) return undefined;
        if (attempt === check.latest) return result;
      }
    } finally {
      signal.removeEventListener('abort', stopWaiting);
      if (!signal.aborted) check.waiters--;
    }
  }

  /**
   * Whether the worker's check command may have written a file at the time `at`, which is so unless
   * its last run had ended by then. Runs in another worker's environment count too.
   */
  wasRunning({ check, cwd }: WorkerSpec, at: number): boolean {
    const checks = [...this.#checks.values()];
    return checks.some(
      ({ spec, busyUntil }) => spec.check === check && spec.cwd === cwd && at <= busyUntil,
    );
  }

  async whenGone(): Promise<void> {
    await Promise.allSettled([...this.#checks.values()].map(({ latest }) => latest?.result));
  }

  #replaceAttempt(check: SharedCheck, request: CheckRequest): Attempt {
    const previous = check.latest;
    previous?.cancel.abort();
    const attempt: Attempt = {
      startedAt: Infinity,
      cancel: new AbortController(),
      result: Promise.allSettled([previous?.result]).then(() => this.#run(check, attempt, request)),
    };
    return attempt;
  }

  async #run(
    check: SharedCheck,
    attempt: Attempt,
    { spec, howToRun, emit }: CheckRequest,
  ): Promise<CheckResult | undefined> {
    const { signal } = attempt.cancel;
    if (signal.aborted) return undefined;
    attempt.startedAt = performance.now();
    const run = new Run(this.#system, { ...howToRun(), stop: HOW_TO_STOP, emit: () => {} });
    this.runs.add(run);
    check.busyUntil = Infinity;
    emit({ type: 'check-started', command: spec.check ?? '' });
    const cancel = (): void => {
      emit({ type: 'check-cancelled' });
      void run.stop();
    };
    signal.addEventListener('abort', cancel);
    try {
      // The check's result is the exit of its first process. A build daemon that it leaves behind
      // must not delay the restart.
      const exit = await (await run.child).exited;
      return { exit, durationMs: Math.round(performance.now() - attempt.startedAt) };
    } finally {
      signal.removeEventListener('abort', cancel);
      await run.stop();
      // The check's last writes must be published before the restart, or they would cause another.
      await this.#catchUp();
      this.runs.delete(run);
      check.busyUntil = Date.now();
    }
  }
}

export function sharesCheck(a: WorkerSpec, b: WorkerSpec): boolean {
  return keyOf(a) === keyOf(b);
}

function keyOf({ check, cwd, env, envFile }: WorkerSpec): string {
  return JSON.stringify([check, cwd, Object.entries(env).sort(), envFile]);
}
