import type { Emit, EventOf } from '../events.ts';
import type { System } from '../process/system.ts';
import type { Change } from '../watch/files.ts';
import { Prebooter } from './preboot/prebooter.ts';
import { keyOf, type RunSettings } from './run-settings.ts';
import type { Spare } from './spare.ts';
import { Warmer } from './warm/warmer.ts';

/** How a run has started, as its `started` event tells it. */
export type Origin = Pick<EventOf<'started'>, 'warm' | 'prebooted' | 'whyCold' | 'whyNotPrebooted'>;

/** A worker's two spares. A start takes the prebooted one if it can, and else the warm one. */
export class Spares {
  readonly warmer: Warmer;
  readonly prebooter: Prebooter;

  constructor(system: System, emit: Emit) {
    this.warmer = new Warmer(system, emit);
    this.prebooter = new Prebooter(system, emit);
  }

  async prepare(settings: RunSettings, save: Change[]): Promise<void> {
    if (settings.warm || settings.preboot) keyOf(settings);
    const hasWarmSpare = this.warmer.slot.spare?.isWarm === true;
    await Promise.all([
      this.warmer.prepare(settings),
      this.prebooter.prepare(settings, save, hasWarmSpare),
    ]);
  }

  take(): { spare?: Spare; origin: Origin } {
    const { spare: prebooted, whyNot: whyNotPrebooted } = this.prebooter.take();
    if (prebooted) return { spare: prebooted, origin: { warm: true, prebooted: true } };
    const { spare, whyNot } = this.warmer.take();
    return { spare, origin: { warm: spare && true, whyCold: whyNot, whyNotPrebooted } };
  }

  /** `why` is what the next start gives as its reason for being cold. */
  discard(why: string): void {
    for (const { slot } of [this.warmer, this.prebooter]) if (slot.spare) slot.discard(why);
  }

  /** Resolves when the spares that have been thrown away are gone. */
  async whenClear(): Promise<void> {
    await Promise.all([this.warmer.slot.whenClear(), this.prebooter.slot.whenClear()]);
  }

  close(): Promise<void> {
    for (const each of [this.warmer, this.prebooter]) each.close();
    return this.whenClear();
  }
}
