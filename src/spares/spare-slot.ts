import type { Emit, SpareStatus } from '../events.ts';
import type { Holds } from '../probe/protocol.ts';
import type { System } from '../process/system.ts';
import type { RunSettings } from './run-settings.ts';
import { type Answer, type Outcome, Spare } from './spare.ts';
import type { Advice } from './warm/advice.ts';

/** The place for one spare of a worker. It knows why there is none. */
export class SpareSlot {
  spare: Spare | undefined;
  /** Why there is no spare. Absent if none is expected, or a warning has said why. */
  whyNone: string | undefined;
  readonly #system: System;
  readonly #emit: Emit;
  readonly #holds: Holds;
  readonly #said = new Set<string>();
  readonly #leaving = new Set<Promise<void>>();
  #isConfirmed = false;
  /** A spare is asked one question at a time. */
  #asking: Promise<unknown> = Promise.resolve();

  constructor(system: System, emit: Emit, holds: Holds) {
    this.#system = system;
    this.#emit = emit;
    this.#holds = holds;
  }

  get status(): SpareStatus | undefined {
    const { spare } = this;
    return spare?.run.pid ? { pid: spare.run.pid, warm: spare.isWarm } : undefined;
  }

  /** Resolves when the spares that have been thrown away are gone. */
  async whenClear(): Promise<void> {
    await Promise.all(this.#leaving);
  }

  /** `onEnd` hears of a spare that ends by itself before it is warm. */
  fill(
    settings: RunSettings,
    orders: string[][],
    onEnd: (outcome: Outcome, spare: Spare) => void,
  ): void {
    const spare = Spare.start(this.#system, settings, this.#holds, orders);
    if (!spare)
      return this.giveUp('the probe is missing, or no temporary folder is writable and has room');
    this.spare = spare;
    void spare.outcome.then((outcome) => {
      if (spare !== this.spare) return;
      if (outcome.kind !== 'warm') return onEnd(outcome, spare);
      this.#emit({
        type: 'warm',
        pid: spare.run.pid ?? 0,
        preboot: this.#holds === 'project' || undefined,
      });
    });
  }

  /** Call this before each start. Only a spare that has just been found fresh can be taken. */
  async confirm(mayAsk: boolean): Promise<Answer | undefined> {
    const { spare } = this;
    this.#isConfirmed = false;
    if (!spare || !mayAsk) return undefined;
    const asking = this.#asking.then(() => spare.check());
    this.#asking = asking;
    const answer = await asking;
    if (spare !== this.spare) return undefined;
    if (answer.kind !== 'fresh') this.discard(answer.why);
    else this.#isConfirmed = asking === this.#asking;
    return answer;
  }

  take(): Spare | undefined {
    const spare = this.#isConfirmed && !this.spare?.hasEnded ? this.spare : undefined;
    if (spare) this.spare = undefined;
    return spare;
  }

  discard(why?: string): void {
    const gone = this.spare?.discard();
    this.spare = undefined;
    this.#isConfirmed = false;
    this.whyNone = why;
    if (gone) this.#leaving.add(gone);
    void gone?.then(() => this.#leaving.delete(gone));
  }

  giveUp(reason: string): void {
    this.discard();
    if (this.#holds === 'project')
      this.say({ code: 'no-preboot', message: `--preboot: nothing starts early: ${reason}` });
    else this.say({ code: 'cold-start', message: `--warm: the worker starts cold: ${reason}` });
  }

  /** Each piece of advice is given once. */
  say(advice: Advice): void {
    if (!this.#said.has(advice.message)) this.#emit({ type: 'warning', ...advice });
    this.#said.add(advice.message);
  }
}
