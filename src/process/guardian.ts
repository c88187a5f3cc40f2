import { reasonOf } from '../errors.ts';
import type { Emit } from '../events.ts';
import { packageFile } from '../util/paths.ts';
import { HelperShell } from './helper-shell.ts';
import type { Mark } from './platform.ts';
import { SharedText } from './shared-text.ts';
import type { StopOptions } from './stop.ts';

/** Nothing is ever written to its stdin, so `read` returns when reworker is dead. At an orderly end, reworker kills it first. */
const SCRIPT = `trap '' HUP INT QUIT TERM; read -r line; exec "$NODE" "$GUARDIAN"`;

/** The descriptors on which the guardian has reworker's stderr, and the plans. */
export const GUARDIAN_FDS = { stderr: 3, plans: 4 };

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

/** When reworker is gone, it stops what the latest plans list. Until then it is a shell that waits; guardian-main.ts does the rest. */
export class Guardian {
  readonly #emit: Emit;
  readonly #plans = new Map<object, StopPlan>();
  #text: SharedText | undefined;
  #shell: HelperShell | undefined;
  #hasWarned = false;

  constructor(emit: Emit) {
    this.#emit = emit;
  }

  /** Call it before the spawn as well as after: the mark alone already finds the run. */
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
        descriptors: [2, this.#text.fd],
        onCannotStart: (error) => this.#warn(error),
      });
      this.#text.write(JSON.stringify([...this.#plans.values()]));
    } catch (error) {
      this.#warn(error);
      // The old plans name pids that strangers may get, so a guardian that cannot be kept up to date must go.
      void this.close();
      this.#shell = undefined;
    }
  }

  #warn(error: unknown): void {
    // When PID 1 dies, the kernel ends all the other processes anyway.
    if (this.#hasWarned || process.pid === 1) return;
    this.#hasWarned = true;
    const message = `cannot keep a guardian: ${reasonOf(error)}. If reworker is killed meanwhile, the workers will run on`;
    this.#emit({ type: 'warning', code: 'no-guardian', message });
  }
}
