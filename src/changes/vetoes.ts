import type { Emit, EventBody } from '../events.ts';
import type { Change } from '../watch/files.ts';

/** A reason why the saved code should not be started now. */
export interface Veto {
  /** This completes a sentence that begins with the worker's name. */
  reason: string;
  /** Set if the code is bad, so that only the user can end the veto. Any other ends by itself. */
  event?: Extract<EventBody, { type: 'syntax-error' | 'build-failed' }>;
}

/** Something that judges each save before it may restart the worker: a parser, or a compiler. */
export interface Vetoer {
  /** `isEdit` is false for a write that has left the file as it was. */
  note(change: Change, isEdit: boolean): void;
  readonly veto: Veto | undefined;
  /** The worker is started on the bad code after all, because the user has asked for that. */
  onOverruled?(): void;
}

export interface VetoesOptions {
  vetoers(): Vetoer[];
  runningPid(): number | undefined;
  emit: Emit;
}

/** Asks a worker's vetoers, and reports bad code once for each save. */
export class Vetoes {
  readonly #options: VetoesOptions;
  #reported: { veto: Veto; stalePid: number | undefined; isOutdated?: true } | undefined;
  #onVerdict = (): void => {};

  constructor(options: VetoesOptions) {
    this.#options = options;
  }

  /** A verdict that has yet to come takes priority, since it may replace an earlier one. */
  get current(): Veto | undefined {
    const all = this.#options.vetoers().flatMap(({ veto }) => veto ?? []);
    return all.find(({ event }) => !event) ?? all[0];
  }

  note(change: Change, isEdit: boolean): void {
    if (isEdit) this.reportAgain();
    for (const vetoer of this.#options.vetoers()) vetoer.note(change, isEdit);
  }

  /** Call this when the user has done something that they expect to restart the worker. */
  reportAgain(): void {
    if (this.#reported) this.#reported.isOutdated = true;
  }

  /** Returns whether there is a veto, and reports it if it is for bad code. */
  applies(): boolean {
    const [veto, stalePid, last] = [this.current, this.#options.runningPid(), this.#reported];
    const again = veto === last?.veto || undefined;
    if (veto?.event && (!again || last?.isOutdated || stalePid !== last?.stalePid)) {
      this.#reported = { veto, stalePid };
      this.#options.emit({ ...veto.event, stalePid, again });
    }
    return veto !== undefined;
  }

  /** Ends the vetoes for bad code, as far as they can be. Returns false if a verdict is awaited. */
  overrule(): boolean {
    if (this.current && !this.current.event) return false;
    for (const vetoer of this.#options.vetoers()) vetoer.onOverruled?.();
    return true;
  }

  /** Resolves at the next call of `wake`. Only the newest caller is woken. */
  next(): Promise<void> {
    return new Promise((resolve) => {
      this.#onVerdict = resolve;
    });
  }

  wake(): void {
    this.#onVerdict();
  }
}
