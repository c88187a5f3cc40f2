import type { WorkerSpec } from '../config/plan.ts';
import type { Emit, Exit } from '../events.ts';
import { Run, type RunOptions } from '../process/run.ts';
import type { System } from '../process/system.ts';

const STOP = { signal: 'SIGTERM', scope: 'tree', timeoutMs: 2000 } as const;

export interface CheckRequest {
  spec: WorkerSpec;
  /** A run of the check that began after this will do, whoever asked for it. */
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
  /** When it last ended; never, while it runs. */
  busyUntil: number;
}

/** Runs the checks of all workers. Workers with the same check share a run; a cancelled run is gone before the next. */
export class SharedChecks {
  readonly runs = new Set<Run>();
  readonly #system: System;
  readonly #catchUp: () => Promise<void>;
  readonly #checks = new Map<string, SharedCheck>();

  constructor(system: System, catchUp: () => Promise<void>) {
    this.#system = system;
    this.#catchUp = catchUp;
  }

  /** Resolves to nothing if `signal` is aborted. The run itself is cancelled once nobody waits for it. */
  async result(request: CheckRequest, signal: AbortSignal): Promise<CheckResult | undefined> {
    const key = keyOf(request.spec);
    const check = this.#checks.get(key) ?? { spec: request.spec, waiters: 0, busyUntil: 0 };
    this.#checks.set(key, check);
    if (
      !check.latest ||
      check.latest.cancel.signal.aborted ||
      check.latest.startedAt < request.since
    ) {
      check.latest = this.#replace(check, request);
    }
    // A worker that leaves may ask again in the same turn.
    const leave = (): void =>
      queueMicrotask(() => --check.waiters === 0 && check.latest?.cancel.abort());
    check.waiters++;
    signal.addEventListener('abort', leave);
    try {
      for (let attempt = check.latest; ; attempt = check.latest) {
        const result = await attempt.result;
        if (signal.aborted) return undefined;
        if (attempt === check.latest) return result;
      }
    } finally {
      signal.removeEventListener('abort', leave);
      if (!signal.aborted) check.waiters--;
    }
  }

  /** Whether that command can have written a file at that time, in any worker's environment. */
  wasRunning({ check, cwd }: WorkerSpec, at: number): boolean {
    const checks = [...this.#checks.values()];
    return checks.some(
      ({ spec, busyUntil }) => spec.check === check && spec.cwd === cwd && at <= busyUntil,
    );
  }

  async whenGone(): Promise<void> {
    await Promise.allSettled([...this.#checks.values()].map(({ latest }) => latest?.result));
  }

  #replace(check: SharedCheck, request: CheckRequest): Attempt {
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
    const run = new Run(this.#system, { ...howToRun(), stop: STOP, emit: () => {} });
    this.runs.add(run);
    check.busyUntil = Infinity;
    emit({ type: 'check-started', command: spec.check ?? '' });
    const cancel = (): void => {
      emit({ type: 'check-cancelled' });
      void run.stop();
    };
    signal.addEventListener('abort', cancel);
    try {
      // The leader's exit is the result. A build daemon that it leaves behind must not hold up the restart.
      const exit = await (await run.child).exited;
      return { exit, durationMs: Math.round(performance.now() - attempt.startedAt) };
    } finally {
      signal.removeEventListener('abort', cancel);
      await run.stop();
      // What the check wrote last must be in before the restart, or it would cause another.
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
