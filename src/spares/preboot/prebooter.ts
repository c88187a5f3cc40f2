import type { Emit } from '../../events.ts';
import type { System } from '../../process/system.ts';
import { displayPath } from '../../util/paths.ts';
import { type Change, kindOf } from '../../watch/files.ts';
import {
  differenceOf,
  isSame,
  obstacleIn,
  type ProbedRun,
  type RunSettings,
} from '../run-settings.ts';
import type { Outcome, Spare } from '../spare.ts';
import { SpareSlot } from '../spare-slot.ts';

const NO_GATE =
  'the worker has passed no gate. Celery has one, and so has a Django command that is named on the command line';

/** Keeps the spare of `--preboot`, which has booted the project. python/probe/_reworker_preboot.py is the other end. */
export class Prebooter {
  readonly slot: SpareSlot;
  readonly #system: System;
  #current: RunSettings | undefined;
  /** The run after which the last spare was started. One that has failed is not tried again before the next run. */
  #startedAfter: ProbedRun | undefined;
  /** How long the last of each kind has taken to its gate. */
  readonly #msToGate: { cold?: number; libraries?: number; spare?: number } = {};

  constructor(system: System, emit: Emit) {
    this.#system = system;
    this.slot = new SpareSlot(system, emit, 'project');
  }

  /** Call this before a start. It has the spare apply the save, or throws it away. `save` is empty if the start has another cause. */
  async prepare(settings: RunSettings, save: Change[], hasWarmSpare: boolean): Promise<void> {
    const { slot } = this;
    const before = this.#current;
    const obstacle = settings.preboot
      ? obstacleIn(settings, this.#system.platform, '--preboot')
      : undefined;
    this.#current = settings.preboot && !obstacle ? settings : undefined;
    if (obstacle) slot.giveUp(obstacle);
    else if (!this.#current) slot.discard();
    else if (before && !isSame(before, settings)) slot.discard(differenceOf(before, settings));
    const why =
      slot.spare && (doubtAbout(save, settings) ?? this.#whyNotSooner(slot.spare, hasWarmSpare));
    if (why) slot.discard(why);
    await slot.confirm(true);
    // Asked last, since a spare that boots may have started it just now.
    slot.spare?.log.refresh();
    const program = slot.spare?.log.earlyProgram;
    if (program) slot.discard(`the boot runs ${program}, which may read any file`);
    // It may hold a lock that the start needs.
    await slot.whenClear();
  }

  take(): { spare?: Spare; whyNot?: string } {
    const { slot } = this;
    const spare = slot.take();
    const whyNot = spare ? undefined : slot.spare ? 'the spare had ended' : slot.whyNone;
    slot.discard(this.#current && 'the run before had not booted, so there was no spare');
    return { spare, whyNot };
  }

  /** Call this often once a run has booted. It starts the next spare. `isSure` says that the run will pass no gate from now on. */
  learn(probed: ProbedRun, isSure: boolean): void {
    const { run, log, settings, from } = probed;
    if (!isSame(settings, this.#current) || this.#startedAfter === probed) return;
    // Only a gate that a run has passed proves that a spare will be held, and take no job.
    if (log.gateAt === undefined) return isSure ? this.slot.giveUp(NO_GATE) : undefined;
    this.#startedAfter = probed;
    if (from !== 'project') this.#msToGate[from ?? 'cold'] = log.gateAt - run.startedAt;
    this.slot.fill(settings, [[String(run.startedAt)]], (outcome) => this.#onEnd(outcome));
    const { spare } = this.slot;
    void spare?.outcome.then(({ kind }) => {
      if (kind === 'warm' && spare === this.slot.spare)
        this.#msToGate.spare = Date.now() - spare.run.startedAt;
    });
  }

  close(): void {
    this.#current = undefined;
    this.slot.discard();
  }

  /** A spare that boots is always ahead of a cold start, but not always of a warm one. */
  #whyNotSooner(spare: Spare, hasWarmSpare: boolean): string | undefined {
    if (spare.isWarm || !hasWarmSpare) return undefined;
    const { cold = 0, libraries = cold / 2, spare: whole = cold } = this.#msToGate;
    return whole - (Date.now() - spare.run.startedAt) < libraries
      ? undefined
      : 'the spare had only begun to boot';
  }

  #onEnd({ kind, words }: Outcome): void {
    if (kind === 'unfit') this.slot.giveUp(`the boot cannot be held, since ${words.join(' ')}`);
    else
      this.slot.discard(
        kind === 'raised' ? `the spare's boot raised ${words.join(' ')}` : 'the spare had ended',
      );
  }
}

/** The spare sees neither a test for a file, nor what C code reads, nor why somebody has asked for a restart. */
function doubtAbout(save: Change[], { launch }: RunSettings): string | undefined {
  if (save.length === 0) return 'only a save is applied, and any other restart boots afresh';
  const odd = save.find((change) => kindOf(change) !== 'changed' || !change.path.endsWith('.py'));
  if (!odd) return undefined;
  const how = { changed: 'is not Python', added: 'is new', removed: 'is gone' }[kindOf(odd)];
  return `${displayPath(launch.cwd, odd.path)} ${how}`;
}
