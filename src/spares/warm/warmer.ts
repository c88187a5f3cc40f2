import type { Emit } from '../../events.ts';
import type { ProbeLog } from '../../probe/probe-log.ts';
import { libraryName, packageOf } from '../../probe/protocol.ts';
import type { System } from '../../process/system.ts';
import { isNodeWorker } from '../../runtimes/node.ts';
import {
  differenceOf,
  isSame,
  obstacleIn,
  type ProbedRun,
  type RunSettings,
} from '../run-settings.ts';
import type { Outcome, Spare } from '../spare.ts';
import { SpareSlot } from '../spare-slot.ts';
import { adviceOnChecks, adviceOnPlan } from './advice.ts';
import { SparePlan } from './plan.ts';

/** Each round finds the libraries that import what the one before has found. */
const MAX_ROUNDS = 8;

/** Keeps the spare of `--warm`, which holds a worker's libraries. */
export class Warmer {
  readonly slot: SpareSlot;
  readonly #system: System;
  /** The settings that the plan and the spare are for. */
  #current: RunSettings | undefined;
  #plan = new SparePlan();
  /** Why there can be no spare at all. */
  #obstacle: string | undefined;
  #hasSaidChecks = false;

  constructor(system: System, emit: Emit) {
    this.#system = system;
    this.slot = new SpareSlot(system, emit, 'libraries');
  }

  /** Call this before a start, to check that the spare still fits. */
  async prepare(settings: RunSettings): Promise<void> {
    const before = this.#current;
    this.#current = settings.warm ? settings : undefined;
    if (before ? !this.#isFor(before) : settings.warm) {
      return this.#beginAgain(settings, before && this.#current && differenceOf(before, settings));
    }
    const answer = await this.slot.confirm(this.slot.spare?.isWarm === true);
    if (answer?.kind === 'stale') this.#beginAgain(settings, answer.why);
  }

  /** Hands the spare over for a start. One that is not warm yet is thrown away, since it would only take CPU from the run. */
  take(): { spare?: Spare; whyNot?: string } {
    const { slot } = this;
    const spare = slot.take();
    const whyNot = spare ? undefined : slot.spare ? whyNotWarm(slot.spare) : slot.whyNone;
    slot.discard(
      this.#current && !this.#obstacle
        ? 'the run before had not booted, so there was no spare'
        : undefined,
    );
    return { spare, whyNot };
  }

  /** Call this when a run has booted, or has ended before that. It starts the next spare. */
  learn({ settings, log, from }: ProbedRun, hasBooted: boolean): void {
    if (!this.#isFor(settings)) return;
    this.#plan.learn(log.boot, !from && (hasBooted || this.#plan.isEmpty));
    this.#plan.imports.learn(log.boot, from !== undefined, hasBooted);
    this.#obstacle ??= obstacleOf(log);
    if (this.#obstacle) return this.slot.giveUp(this.#obstacle);
    // Only a run that had the probe proves that a spare will be held.
    if (log.lastLoadAt === undefined) {
      const why = isNodeWorker(settings.launch)
        ? 'this command does not load the probe'
        : 'this Python does not load the probe, as under -I, -E or -S';
      return hasBooted ? this.slot.giveUp(why) : undefined;
    }
    for (const advice of adviceOnPlan(log.boot, this.#plan)) this.slot.say(advice);
    if (!this.slot.spare) this.#start(settings, 1);
  }

  /** Call this at the stop of a run that has booted. What it has imported since then goes into later spares. */
  learnLate({ settings, log, from }: ProbedRun): void {
    if (this.#isFor(settings)) this.#plan.learn(log.boot, !from);
  }

  /** Call this often while a warm run boots. If the run should have started cold, it says why, and the next start is cold. */
  isWrong({ settings, log }: ProbedRun, hasBooted: boolean): boolean {
    if (!this.#isFor(settings)) return false;
    const advice = this.#hasSaidChecks ? undefined : adviceOnChecks(log.boot);
    if (advice) this.slot.say(advice);
    this.#hasSaidChecks ||= advice !== undefined;
    const fault = this.#plan.faultIn(log.boot, hasBooted);
    if (log.boot.patcher) this.#obstacle ??= obstacleOf(log);
    if (this.#obstacle) this.slot.giveUp(this.#obstacle);
    else if (fault) this.slot.discard(fault);
    return (this.#obstacle ?? fault) !== undefined;
  }

  close(): void {
    this.#current = undefined;
    this.slot.discard();
  }

  #isFor(settings: RunSettings): boolean {
    return isSame(settings, this.#current);
  }

  #beginAgain(settings: RunSettings, why: string | undefined): void {
    this.#plan = new SparePlan(settings.exclude);
    this.#obstacle = settings.warm
      ? obstacleIn(settings, this.#system.platform, '--warm')
      : undefined;
    this.slot.discard(this.#obstacle ? undefined : why);
  }

  #start(settings: RunSettings, round: number): void {
    this.slot.fill(settings, this.#plan.orders(), (outcome, spare) =>
      this.#onEnd(spare, outcome, round, settings),
    );
  }

  #onEnd(spare: Spare, { kind, words }: Outcome, round: number, settings: RunSettings): void {
    const { slot } = this;
    const tryWithout = (name?: string): string =>
      `try --warm-exclude ${name ? libraryName(name) : '<module>'}`;
    if (kind === 'unfit') return slot.giveUp(words.join(' '));
    if (kind !== 'failed')
      return slot.giveUp(`the spare ended while it imported; ${tryWithout(lastLibrary(spare))}`);
    const named = (how: string): string[] =>
      words.filter((each) => each.startsWith(`${how}:`)).map((each) => each.slice(how.length + 1));
    const [excluded, missing] = [named('excluded'), named('missing')];
    this.#plan.learnFailures({ excluded, missing });
    slot.discard();
    if (round < MAX_ROUNDS) return this.#start(settings, round + 1);
    slot.giveUp(`imports keep failing in the spare; ${tryWithout(excluded[0] ?? missing[0])}`);
  }
}

/** Why there can be no spare for a run that has logged this. */
function obstacleOf({ boot, hasFirstLeft }: ProbeLog): string | undefined {
  if (boot.patcher) return `${boot.patcher} has to patch before other libraries are imported`;
  return (
    boot.obstacle ?? (hasFirstLeft ? 'the command replaces itself with another program' : undefined)
  );
}

/** The library that the spare has last begun to import. */
function lastLibrary({ log }: Spare): string | undefined {
  log.refresh();
  return [...log.boot.libraries.keys()].at(-1);
}

function whyNotWarm(spare: Spare): string {
  if (spare.hasEnded && spare.run.pid) return 'the spare had ended';
  const name = lastLibrary(spare) ?? 'its libraries';
  return `the spare was still importing ${packageOf(name) ?? name.split('.')[0]}`;
}
