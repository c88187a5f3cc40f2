import type { Emit } from '../../events.ts';
import type { System } from '../../process/system.ts';
import { displayPath } from '../../util/paths.ts';
import { type Change, kindOf } from '../../watch/files.ts';
import { namesGate } from '../settings.ts';
import { type Kind, NEXT_SPARE_DELAY_MS, Slot, type Started } from '../slot.ts';
import type { Spare } from '../spare.ts';

/**
 * A spare records calls and shares the CPU. Until one has been timed, it is taken to boot this many
 * times as long as a cold start.
 */
const SPARE_SLOWDOWN = 1.5;
const NO_GATE =
  'the worker has passed no gate. Celery has one, and so has a Django command that is named on the command line';

/** Keeps the spare that boots the whole project. Its agent is python/probe/_reworker_project.py. */
export class Prebooter extends Slot {
  protected readonly kind: Kind = {
    flag: '--preboot',
    runtimes: 'Python',
    follows: 'gate',
    loads: 'project',
    noSpare: { code: 'no-preboot', message: 'nothing is prebooted' },
  };
  /** A start that this slot cannot serve gets the spare of that one. */
  readonly #fallback: Slot;
  readonly #isItsTurn: () => boolean;
  /** How long the last cold start, warm start and spare have taken to reach the gate. */
  readonly #msToGate: { cold?: number; warm?: number; spare?: number } = {};

  /** No spare is made for as long as `isItsTurn` returns false. */
  constructor(system: System, emit: Emit, fallback: Slot, isItsTurn: () => boolean) {
    super(system, emit);
    this.#fallback = fallback;
    this.#isItsTurn = isItsTurn;
  }

  follow({ probed, settings, origin }: Started): void {
    const { log, run } = probed;
    let gateAt = 0;
    // A spare that has failed is not tried again before the next run.
    let isDone = false;
    log.listeners.push(({ kind, fields }) => {
      if (kind !== 'gate') return;
      gateAt = Number(fields[0]);
      if (origin.halfWarm || origin.prebooted) return;
      this.#msToGate[origin.warm ? 'warm' : 'cold'] = gateAt - run.startedAt;
    });
    const [isNamed, isImplied] = [namesGate(settings.launch), settings.implied.includes('gate')];
    probed.observers.push(() => {
      if (isDone || !this.mayMake(settings) || probed.stage === 'stopped') return;
      if (!this.#isItsTurn()) return;
      // Only a gate that a run has passed proves that a spare will wait, and take no job.
      if (!gateAt) {
        // A boot that only seems to be over may still reach the gate that its command names. And
        // `--fast` has promised no gate to a command that names none.
        const isMissing =
          probed.stage === 'confirmed' && (isNamed ? !probed.isGuessed : !isImplied);
        return isMissing ? this.giveUp(NO_GATE) : undefined;
      }
      if (probed.stage === 'booting' && Date.now() - gateAt < NEXT_SPARE_DELAY_MS) return;
      isDone = true;
      if (!this.spare) this.make(settings, [['last-start', String(run.startedAt)]]);
    });
  }

  /** Only edits of existing .py files are applied. Tests for a file and reads by C go unseen. */
  protected whyNotFor(spare: Spare, save: Change[], step?: string): string | undefined {
    this.#msToGate.spare = spare.readyAfterMs ?? this.#msToGate.spare;
    if (step) return `the step ${step} has run, and a boot may depend on what it did`;
    if (save.length === 0) return 'only a save is applied, and any other restart boots afresh';
    const odd = save.find((change) => kindOf(change) !== 'changed' || !change.path.endsWith('.py'));
    if (odd) {
      const how = { changed: 'is not Python', added: 'is new', removed: 'is gone' }[kindOf(odd)];
      return `${displayPath(spare.log.probedLaunch.cwd, odd.path)} ${how}`;
    }
    // A spare that is still booting is always ahead of a cold start, but not always of a warm one.
    const { cold = 0, warm = cold / 2, spare: whole = SPARE_SLOWDOWN * cold } = this.#msToGate;
    const isBehind = !spare.isReady && whole - (Date.now() - spare.run.startedAt) >= warm;
    return isBehind && this.#fallback.status ? 'the spare had only begun to boot' : undefined;
  }

  protected onFailure({ failures }: Spare): void {
    const [kind, why] = failures[0] ?? [];
    if (kind === 'refused') this.giveUp(`the spare has given up its boot, since ${why}`);
    if (kind === 'raised') this.discard(`the spare's boot raised ${why}`);
  }
}
