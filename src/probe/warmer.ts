import { existsSync } from 'node:fs';
import type { Emit } from '../events.ts';
import type { System } from '../process/system.ts';
import { displayPath } from '../util/paths.ts';
import { ProbeLog } from './probe-log.ts';
import { PYTHON_PROBE } from './protocol.ts';
import { differenceOf, keyOf, obstacleIn, type RunSettings } from './run-settings.ts';
import { type Outcome, Spare } from './spare.ts';
import { SparePlan } from './spare-plan.ts';
import { type Advice, adviceOnChecks, adviceOnPlan } from './warm-advice.ts';

/** Each round finds the libraries that import what the one before has found. */
const MAX_ROUNDS = 8;

export interface SpareStatus {
  pid: number;
  warm: boolean;
}

/** The little that the warmer needs of a run. */
interface LoggedRun {
  settings: RunSettings;
  log: ProbeLog;
  isWarm: boolean;
}

/** Keeps one spare for a worker, and knows why there is none. */
export class Warmer {
  readonly #system: System;
  readonly #emit: Emit;
  readonly #said = new Set<string>();
  readonly #leaving = new Set<Promise<void>>();
  /** Working out a key reads the disk, and a run's is asked for several times a second. */
  readonly #keys = new WeakMap<RunSettings, string>();
  /** The settings that the plan and the spare are for. */
  #current: RunSettings | undefined;
  #plan = new SparePlan();
  /** Why there can be no spare at all. */
  #obstacle: string | undefined;
  #spare: Spare | undefined;
  #isConfirmed = false;
  /** Why the next start is cold, if there is no spare for it. Absent if none is expected, or a warning has said why. */
  #whyNone: string | undefined;
  #hasSaidChecks = false;

  constructor(system: System, emit: Emit) {
    this.#system = system;
    this.#emit = emit;
  }

  get status(): SpareStatus | undefined {
    const spare = this.#spare;
    return spare?.run.pid ? { pid: spare.run.pid, warm: spare.isWarm } : undefined;
  }

  /** Call this before a start, to check that the spare still fits. */
  async prepare(settings: RunSettings): Promise<void> {
    const [before, spare] = [this.#current, this.#spare];
    if (settings.warm) this.#keys.set(settings, keyOf(settings));
    this.#current = settings.warm ? settings : undefined;
    this.#isConfirmed = false;
    if (before ? !this.#isFor(before) : settings.warm) {
      return this.#beginAgain(settings, before && this.#current && differenceOf(before, settings));
    }
    const answer = spare?.isWarm ? await spare.check() : undefined;
    if (!answer || spare !== this.#spare) return;
    if (answer === 'fresh') this.#isConfirmed = true;
    else if (answer === 'silent') this.#discard('the spare did not answer');
    else this.#beginAgain(settings, `${displayPath(settings.launch.cwd, answer.changed)} has changed under the spare`);
  }

  /** Hands the spare over for a start. One that is not warm yet is thrown away, since it would only take CPU from the run. */
  take(): { spare?: Spare; whyCold?: string } {
    const spare = this.#spare;
    const taken = this.#isConfirmed && spare?.isWarm ? { spare } : { whyCold: spare?.whyNotWarm() ?? this.#whyNone };
    if (taken.spare) this.#spare = undefined;
    this.#discard(
      this.#current && !this.#obstacle ? 'the run before had not booted, so there was no spare' : undefined,
    );
    return taken;
  }

  /** Call this when a run has booted, or has ended before that. It starts the next spare. */
  learn({ settings, log, isWarm }: LoggedRun, hasBooted: boolean): void {
    if (!this.#isFor(settings)) return;
    this.#plan.learn(log.boot, !isWarm && (hasBooted || this.#plan.isEmpty));
    this.#obstacle ??= obstacleOf(log);
    if (this.#obstacle) return this.#giveUp(this.#obstacle);
    // Only a run that had the probe proves that a spare will be held.
    if (log.lastLoadAt === undefined) {
      return hasBooted ? this.#giveUp('this Python does not load the probe, as under -I, -E or -S') : undefined;
    }
    for (const advice of adviceOnPlan(log.boot, this.#plan)) this.#say(advice);
    if (!this.#spare) this.#start(settings, 1);
  }

  /** Call this at the stop of a run that has booted. What it has imported since then goes into later spares. */
  learnLate({ settings, log, isWarm }: LoggedRun): void {
    if (this.#isFor(settings)) this.#plan.learn(log.boot, !isWarm);
  }

  /** Call this often while a warm run boots. If the run should have started cold, it says why, and the next start is cold. */
  isWrong({ settings, log }: LoggedRun, hasBooted: boolean): boolean {
    if (!this.#isFor(settings)) return false;
    const advice = this.#hasSaidChecks ? undefined : adviceOnChecks(log.boot);
    if (advice) this.#say(advice);
    this.#hasSaidChecks ||= advice !== undefined;
    const fault = this.#plan.faultIn(log.boot, hasBooted);
    if (log.boot.patcher) this.#obstacle ??= obstacleOf(log);
    if (this.#obstacle) this.#giveUp(this.#obstacle);
    else if (fault) this.#discard(fault);
    return (this.#obstacle ?? fault) !== undefined;
  }

  async close(): Promise<void> {
    this.#current = undefined;
    this.#discard();
    await Promise.all(this.#leaving);
  }

  #isFor(settings: RunSettings): boolean {
    return this.#current !== undefined && this.#keys.get(settings) === this.#keys.get(this.#current);
  }

  #beginAgain(settings: RunSettings, why: string | undefined): void {
    this.#plan = new SparePlan(settings.exclude);
    this.#obstacle = settings.warm ? obstacleIn(settings, this.#system.platform) : undefined;
    this.#discard(this.#obstacle ? undefined : why);
  }

  #start(settings: RunSettings, round: number): void {
    const log = existsSync(`${PYTHON_PROBE}/sitecustomize.py`) ? ProbeLog.create() : undefined;
    if (!log) return this.#giveUp('the probe or a writable temporary folder is missing');
    const options = { launch: log.equip(settings), log, wiring: settings.wiring, orders: this.#plan.orders() };
    const spare = new Spare(this.#system, options);
    this.#spare = spare;
    void spare.outcome.then((outcome) => {
      if (spare === this.#spare) this.#onOutcome(spare, outcome, round, settings);
    });
  }

  #onOutcome(spare: Spare, outcome: Outcome, round: number, settings: RunSettings): void {
    const tryWithout = (name = '<module>'): string => `try --warm-exclude ${name}`;
    switch (outcome.kind) {
      case 'warm':
        return this.#emit({ type: 'warm', pid: spare.run.pid ?? 0 });
      case 'unfit':
        return this.#giveUp("Python's start-up imports the project, by a .pth file or sitecustomize");
      case 'died':
        return this.#giveUp(`the spare ended while it imported; ${tryWithout(spare.lastLibrary)}`);
      case 'failed':
        this.#plan.learnFailures(outcome);
        this.#discard();
        if (round < MAX_ROUNDS) return this.#start(settings, round + 1);
        this.#giveUp(`imports keep failing in the spare; ${tryWithout(outcome.excluded[0] ?? outcome.missing[0])}`);
    }
  }

  #discard(why?: string): void {
    const gone = this.#spare?.discard();
    this.#spare = undefined;
    this.#isConfirmed = false;
    this.#whyNone = why;
    if (gone) this.#leaving.add(gone);
    void gone?.then(() => this.#leaving.delete(gone));
  }

  #giveUp(reason: string): void {
    this.#discard();
    this.#say({ code: 'cold-start', message: `--warm: the worker starts cold: ${reason}` });
  }

  #say(advice: Advice): void {
    if (!this.#said.has(advice.message)) this.#emit({ type: 'warning', ...advice });
    this.#said.add(advice.message);
  }
}

/** Why there can be no spare for a run that has logged this. */
function obstacleOf({ boot, hasFirstLeft }: ProbeLog): string | undefined {
  if (boot.patcher) return `${boot.patcher} has to patch before other libraries are imported`;
  return hasFirstLeft ? 'the command replaces itself with another program' : undefined;
}
