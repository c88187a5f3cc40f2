import type { Emit, EventOf, SpareStatuses } from '../events.ts';
import type { System } from '../process/system.ts';
import type { Change } from '../watch/files.ts';
import { Prebooter } from './preboot/prebooter.ts';
import type { RunSettings } from './settings.ts';
import type { Slot, Started } from './slot.ts';
import type { Spare } from './spare.ts';
import { Warmer } from './warm/warmer.ts';

/** How a run has started, as its `started` event tells it. */
export type Origin = Pick<EventOf<'started'>, 'warm' | 'prebooted' | 'whyCold' | 'whyNotPrebooted'>;

/** All the spares of one worker. The rest of reworker knows them only through this class. */
export class Spares {
  readonly #slots: [Prebooter, Warmer];

  constructor(system: System, emit: Emit) {
    const warmer = new Warmer(system, emit);
    this.#slots = [new Prebooter(system, emit, warmer), warmer];
  }

  get status(): SpareStatuses {
    return { spare: this.#slots[1].status, preboot: this.#slots[0].status };
  }

  /** Call this before each start. It discards each spare that does not fit the save. */
  async prepare(settings: RunSettings, save: Change[]): Promise<void> {
    await Promise.all(this.#slots.map((slot) => slot.prepare(settings, save)));
    // A discarded spare may still have a lock that the start needs.
    await this.whenClear();
  }

  /** A start takes the prebooted spare if there is one, and else the warm one. */
  take(): { spare?: Spare; from?: Slot; origin: Origin } {
    const [prebooter, warmer] = this.#slots;
    const { spare: prebooted, whyNot: whyNotPrebooted } = prebooter.take();
    if (prebooted) {
      return { spare: prebooted, from: prebooter, origin: { warm: true, prebooted: true } };
    }
    const { spare, whyNot: whyCold } = warmer.take();
    const origin = { warm: spare && (true as const), whyCold, whyNotPrebooted };
    return { spare, from: spare && warmer, origin };
  }

  /** Call this at each start of a run that has a probe. The next spares are made from it. */
  follow(started: Started): void {
    const slots = this.#slots.filter((slot) => slot.mayMake(started.settings));
    for (const slot of slots) slot.follow(started);
  }

  /** Discards the spares, and makes none until the next start. */
  stop(): Promise<void> {
    for (const slot of this.#slots) slot.stop();
    return this.whenClear();
  }

  /** Resolves when all the spares that have been discarded are gone. */
  async whenClear(): Promise<void> {
    await Promise.all(this.#slots.map((slot) => slot.whenClear));
  }
}
