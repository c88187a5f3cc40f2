import type { ChangeFeed } from '../changes/feed.ts';
import type { WorkerSpec } from '../config/plan.ts';
import type { Emit } from '../events.ts';
import type { CheckRequest, CheckResult, SharedChecks } from './shared-checks.ts';

export interface CheckerOptions {
  checks: SharedChecks;
  changes: ChangeFeed;
  spec(): WorkerSpec;
  howToRun: CheckRequest['howToRun'];
  emit: Emit;
  runningPid(): number | undefined;
}

/** One worker's side of `--check`: it waits for a result, asks whether that still holds, and reports it. */
export class Checker {
  readonly #options: CheckerOptions;
  #last: CheckResult | undefined;

  constructor(options: CheckerOptions) {
    this.#options = options;
  }

  /**
   * There is no result if a file was edited meanwhile, since another check is then due. The result goes to a
   * callback, because a promise would let a change slip in between that question and the answer's use.
   */
  async run(signal: AbortSignal, onResult: (result: CheckResult) => void): Promise<void> {
    const { checks, changes, spec, howToRun, emit, runningPid } = this.#options;
    const result = await checks.result(
      { spec: spec(), since: changes.editedAt, howToRun, emit },
      signal,
    );
    if (!result || signal.aborted) return;
    if (!changes.endCheck()) return;
    const { exit, durationMs } = result;
    if (exit.status !== 0) emit({ type: 'check-failed', ...exit, stalePid: runningPid() });
    // A restart for what the same check has built for another worker goes by the result that we had.
    else if (result !== this.#last) emit({ type: 'check-passed', durationMs });
    this.#last = result;
    onResult(result);
  }
}
