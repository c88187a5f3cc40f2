import type { ChangeFeed } from '../changes/feed.ts';
import type { WorkerSpec } from '../config/plan.ts';
import type { Emit } from '../events.ts';
import type { CheckRequest, CheckResult, SharedChecks } from './shared-checks.ts';

export interface CheckerOptions {
  /** This is called once for each run of the check that passes. */
  onPassed(): void;
  checks: SharedChecks;
  changes: ChangeFeed;
  spec(): WorkerSpec;
  howToRun: CheckRequest['howToRun'];
  emit: Emit;
  runningPid(): number | undefined;
}

/**
 * Does one worker's part of `--check`: it waits for a result, asks the feed whether the result is
 * still valid, and reports it.
 */
export class Checker {
  readonly #options: CheckerOptions;
  #lastResult: CheckResult | undefined;

  constructor(options: CheckerOptions) {
    this.#options = options;
  }

  /**
   * Runs the check. `onResult` is not called if an edit during the check has made another check
   * due. The result goes to a callback because, with a promise, a change could arrive after the
   * result was found valid and before the caller used it.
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
    // A result is reused when this worker restarts for files that the same check has built for
    // another worker. A pass that was reported before is not reported again.
    else if (result !== this.#lastResult) {
      emit({ type: 'check-passed', durationMs });
      this.#options.onPassed();
    }
    this.#lastResult = result;
    onResult(result);
  }
}
