import type { Emit, SpareStatuses } from '../events.ts';
import type { System } from '../process/system.ts';
import type { Change } from '../watch/files.ts';
import { Prebooter } from './preboot/prebooter.ts';
import type { RunSettings } from './settings.ts';
import type { Origin, Slot, Started } from './slot.ts';
import type { Spare } from './spare.ts';
import { Warmer } from './warm/warmer.ts';

/** A formatter that writes a file after the editor has done so takes no longer than this. */
const SECOND_WRITE_WITHIN_MS = 500;
const SECOND_SPARE =
  'that save wrote its file twice, as a formatter does, so a second prebooted spare is kept from now on';

/** All the spares of one worker. The rest of reworker knows them only through this class. */
export class Spares {
  readonly #emit: Emit;
  readonly #warmer: Warmer;
  /** The second has a spare only once an editor has been seen to write a file twice. */
  readonly #prebooters: [Prebooter, Prebooter];
  /** The start that is being prepared, and the slot whose spare has passed its check for it. */
  #next: { save: Change[]; slot?: Slot } = { save: [] };
  /** The save that has led to the current run, if that run was prebooted. */
  #appliedSave: Change[] = [];
  #writesTwice = false;

  constructor(system: System, emit: Emit) {
    this.#emit = emit;
    this.#warmer = new Warmer(system, emit);
    const first = new Prebooter(system, emit, this.#warmer, () => true);
    // The second waits for the first, so that the two do not compete for the CPU. It would only
    // repeat the first's warnings.
    const isSecondsTurn = (): boolean => this.#writesTwice && first.status?.warm === true;
    const exceptWarnings: Emit = (event) => event.type === 'warning' || emit(event);
    this.#prebooters = [first, new Prebooter(system, exceptWarnings, this.#warmer, isSecondsTurn)];
  }

  get status(): SpareStatuses {
    const [first, second] = this.#prebooters;
    return { spare: this.#warmer.status, preboot: first.status ?? second.status };
  }

  /** These are in the order in which a start asks them. */
  get #slots(): Slot[] {
    const [first, second] = this.#prebooters;
    const isSecondAhead = second.status?.warm && !first.status?.warm;
    return [...(isSecondAhead ? [second, first] : [first, second]), this.#warmer];
  }

  /** Call this before each start. It finds the best spare that fits the save. */
  async prepare(settings: RunSettings, save: Change[], step?: string): Promise<void> {
    const next: { save: Change[]; slot?: Slot } = { save };
    this.#next = next;
    this.#noteSecondWrite(save);
    for (const slot of this.#slots.toReversed()) slot.prepare(settings, save, step);
    for (const slot of this.#slots) {
      if (!next.slot && next === this.#next && (await slot.check())) next.slot = slot;
    }
    // A discarded spare may still have a lock that the start needs.
    await this.whenClear();
  }

  /** Hands over the spare that `prepare` has found, if there is one. */
  take(): { spare?: Spare; from?: Slot; origin: Origin } {
    const { slot, save } = this.#next;
    const [whyNotPrebooted, whyCold] = [this.#prebooters[0].whyNone, this.#warmer.whyNone];
    const [spare] = this.#slots.flatMap((each) => each.take(each === slot) ?? []);
    const isPrebooted = spare && slot !== this.#warmer;
    this.#appliedSave = isPrebooted ? save : [];
    if (!spare) return { origin: { whyCold, whyNotPrebooted } };
    const details: Origin = isPrebooted
      ? { prebooted: true }
      : { halfWarm: spare.isHalfWarm || undefined, whyNotPrebooted };
    return { spare, from: slot, origin: { warm: true, ...details } };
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

  /** Waiting for a second write would slow every save, so a second spare is kept for it instead. */
  #noteSecondWrite(save: Change[]): void {
    const isSecond = ({ path, at }: Change): boolean =>
      this.#appliedSave.some((each) => each.path === path && at - each.at < SECOND_WRITE_WITHIN_MS);
    if (this.#writesTwice || save.length === 0 || !save.every(isSecond)) return;
    this.#writesTwice = true;
    this.#emit({ type: 'notice', code: 'second-spare', message: SECOND_SPARE });
  }
}
