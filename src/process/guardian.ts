import { reasonOf } from '../errors.ts';
import type { Emit } from '../events.ts';
import { packageFile } from '../util/paths.ts';
import { HelperShell } from './helper-shell.ts';
import type { Mark } from './platform.ts';
import { SharedText } from './shared-text.ts';
import type { StopOptions } from './stop.ts';

/**
 * Nothing is ever written to the shell's stdin, so `read` returns only when reworker is dead. When
 * reworker quits normally, it kills the shell first.
 */
const SCRIPT = `trap '' HUP INT QUIT TERM; read -r line; exec "$NODE" "$GUARDIAN"`;

/** The file descriptors on which the guardian inherits reworker's stderr and the stop plans. */
export const GUARDIAN_FDS = { stderr: 3, plans: 4 };

/** What the guardian needs to know to stop one run after reworker has died. */
export interface StopPlan extends Omit<StopOptions, 'timeoutMs'> {
  /** Null means no deadline, because JSON has no Infinity. */
  timeoutMs: number | null | undefined;
  leader: number | undefined;
  holder: number | undefined;
  mark: Mark | undefined;
  signalled: number[];
  scratch: string | undefined;
}

/**
 * The guardian stops the runs in the latest plans if reworker dies. Until then it is only a shell
 * that waits, and guardian-main.ts does the rest.
 */
export class Guardian {
  readonly #emit: Emit;
  readonly #keptOpen: number[];
  readonly #plans = new Map<object, StopPlan>();
  #text: SharedText | undefined;
  #shell: HelperShell | undefined;
  #hasWarned = false;

  /** The descriptors in `keptOpen` stay open until the runs are gone, even if reworker dies. */
  constructor(emit: Emit, keptOpen: number[] = []) {
    this.#emit = emit;
    this.#keptOpen = keptOpen;
  }

  /**
   * Saves a run's stop plan. Call this before the spawn as well as after it, because the guardian
   * can find the run by its mark even before the plan has a pid.
   */
  record(run: object, plan: StopPlan): void {
    this.#plans.set(run, plan);
    this.#save();
  }

  forget(run: object): void {
    if (this.#plans.delete(run)) this.#save();
  }

  async close(): Promise<void> {
    this.#text?.close();
    this.#text = undefined;
    await this.#shell?.close();
  }

  #save(): void {
    try {
      this.#text ??= new SharedText();
      this.#shell ??= new HelperShell({
        script: SCRIPT,
        env: { NODE: process.execPath, GUARDIAN: packageFile('dist/bundle/guardian-main.cjs') },
        descriptors: [2, this.#text.fd, ...this.#keptOpen],
        onCannotStart: (error) => this.#warn(error),
      });
      this.#text.write(JSON.stringify([...this.#plans.values()]));
    } catch (error) {
      this.#warn(error);
      // The old plans name pids that unrelated processes may get later, so a guardian that cannot
      // be kept up to date is ended.
      void this.close();
      this.#shell = undefined;
    }
  }

  #warn(error: unknown): void {
    // As PID 1, reworker needs no guardian: when PID 1 dies, the kernel ends all other processes.
    if (this.#hasWarned || process.pid === 1) return;
    this.#hasWarned = true;
    const message = `cannot keep a guardian: ${reasonOf(error)}. If reworker is killed meanwhile, the workers will run on`;
    this.#emit({ type: 'warning', code: 'no-guardian', message });
  }
}
