import { basename } from 'node:path';
import type { Stage } from '../../probe/probed-run.ts';
import { libraryName, variableOf } from '../../probe/protocol.ts';
import { displayPath } from '../../util/paths.ts';
import type { Change } from '../../watch/files.ts';
import type { RunSettings } from '../settings.ts';
import { type Kind, NEXT_SPARE_DELAY_MS, Slot, type Started } from '../slot.ts';
import type { Spare } from '../spare.ts';
import { adviceOnChecks, adviceOnTracer, adviceOnVariable } from './advice.ts';
import { Plan } from './plan.ts';
import { Setup } from './setup.ts';

/** Leaving a library out makes its importers fail in the next spare, so it takes several tries. */
const MAX_FAILED_SPARES = 8;
/** A run that has imported nothing for this long has most likely done its boot's imports. */
const IMPORTS_END_AFTER_MS = 250;
/** A start waits for the spare's current import as long as a cold boot takes, and at least this. */
const MIN_LIBRARY_TIMEOUT_MS = 2000;
const JOB_LIBRARY_TIMEOUT_MS = 100;
const ENV_FILE = /^\.env(\.|$)|\.env$/;
const NO_AGENT = 'the command does not load the probe, as with python -I, -E or -S';
const LOST_LOG = 'the temporary folder is full';

/**
 * Keeps the spare that imports a worker's libraries. Its agent is agent/libraries.ts or
 * python/probe/_reworker_libraries.py.
 */
export class Warmer extends Slot {
  protected readonly kind: Kind = {
    flag: '--warm',
    runtimes: 'Python or Node',
    follows: 'setup',
    loads: 'libraries',
    noSpare: { code: 'cold-start', message: 'the worker starts cold' },
  };
  #plan = new Plan();
  /** Whether the next spare may start along with a run, without waiting for what that run shows. */
  #isPlanTrusted = false;
  /** The orders that the newest spare has had. */
  #orders = '';
  #coldBootMs = 0;
  #failedSpares = 0;
  /** What the newest run was wrong about, if it was. The run after it shows why. */
  #suspect: string | undefined;

  follow({ probed, settings, from, onWrong }: Started): void {
    const [{ log }, suspect] = [probed, this.#suspect];
    this.#suspect = undefined;
    let [setup, lastStage, isWrong] = [new Setup(), 'booting' as Stage, false];
    /** The agent of a warm run waits where it has found the fault, so the run does no work. */
    const restartCold = (why: string): void => {
      if (isWrong || from !== this || probed.stage === 'stopped') return;
      isWrong = true;
      this.#plan.learn(setup, false);
      this.#isPlanTrusted = false;
      this.discard(why);
      onWrong();
    };
    log.listeners.push((report) => {
      const { kind, fields } = report;
      // What a spare has imported before its release is not the project's doing.
      if (kind === 'released') setup = new Setup(this.#plan.importLists);
      if (!report.isFirst && !kind.startsWith('wrong')) return;
      setup.note(report);
      if (kind === 'checks') this.say(adviceOnChecks(fields), kind);
      if (kind === 'unfit') restartCold(`${fields[0]}`);
      if (kind === 'wrong-patcher') restartCold(`${fields[0]} has to patch libraries first`);
      if (kind !== 'wrong-variable' || isWrong || probed.stage === 'stopped') return;
      this.#suspect = fields[0];
      const name = variableOf(fields[0] ?? '');
      restartCold(`the worker sets ${name} differently now, and a library may have read it`);
    });
    probed.observers.push(() => {
      if (log.isLost) restartCold(LOST_LOG);
      const [before, { stage }] = [lastStage, probed];
      lastStage = stage;
      if (isWrong || stage === before || !this.mayMake(settings)) return;
      if (probed.isUp) log.endBoot();
      setup.hasBooted ||= probed.isUp;
      // A save may stop a run before reworker can tell that it has booted. This also comes at a
      // later stop, so that what a job has imported goes into later spares.
      const hasPaused = Date.now() - (log.lastLoadAt ?? Infinity) > IMPORTS_END_AFTER_MS;
      if (stage === 'stopped' && !setup.hasBooted && !hasPaused) return;
      const isNewPlan = !from && (setup.hasBooted || this.#plan.isEmpty);
      this.#plan.learn(setup, !from, suspect);
      if (before !== 'booting') return;
      // Only a run that had the agent proves that a spare will wait.
      if (!log.lastLoadAt) return probed.isUp ? this.giveUp(NO_AGENT) : undefined;
      const obstacle = log.isLost ? LOST_LOG : setup.whyNoSpare;
      if (obstacle) return this.giveUp(obstacle);
      this.#isPlanTrusted ||= isNewPlan;
      if (isNewPlan) this.#coldBootMs = Date.now() - probed.run.startedAt;
      if (stage === 'stopped') return;
      this.say(adviceOnTracer(setup));
      if (!from) this.say(adviceOnVariable(setup, this.#plan.unstable));
      this.#failedSpares = 0;
      this.#makeByPlan(settings);
    });
    setTimeout(() => {
      if (this.#isPlanTrusted && !this.spare && this.mayMake(settings)) this.#makeByPlan(settings);
    }, NEXT_SPARE_DELAY_MS).unref();
  }

  /** Makes a spare, unless there is one that has had the same orders. */
  #makeByPlan(settings: RunSettings): void {
    const orders = this.#plan.orders();
    const text = JSON.stringify(orders);
    if (this.spare && text === this.#orders) return;
    if (this.spare) this.discard();
    this.#orders = text;
    this.make(settings, orders);
  }

  protected whyNotFor(spare: Spare, save: Change[]): string | undefined {
    const shown = (path: string): string => displayPath(spare.log.probedLaunch.cwd, path);
    // Such a save nearly always changes a variable, and the released spare would then be wrong.
    const envFile = save.find(({ path }) => ENV_FILE.test(basename(path)))?.path;
    const altered = this.#plan.importLists.findAltered();
    if (envFile || altered) this.#isPlanTrusted = false;
    if (envFile) return `${shown(envFile)} has changed`;
    return altered && `${shown(altered)} has dropped or moved an import`;
  }

  /** A spare that is still importing finishes its library, and leaves the rest to the run. */
  protected override ask(spare: Spare): Promise<string | undefined> {
    if (spare.isReady) return spare.check();
    spare.isHalfWarm = true;
    spare.log.markNeeded();
    // A cold start would import that library too, unless only a job needs it.
    const isForJobs = this.#plan.forJobs.has(spare.importing ?? '');
    return spare.check(
      isForJobs ? JOB_LIBRARY_TIMEOUT_MS : Math.max(this.#coldBootMs, MIN_LIBRARY_TIMEOUT_MS),
    );
  }

  protected override giveUp(reason: string): void {
    this.#isPlanTrusted = false;
    super.giveUp(reason);
  }

  /** The next spare leaves out the libraries that have failed in this one. */
  protected onFailure(spare: Spare, settings: RunSettings): void {
    const giveUp = (why: string, library: string): void =>
      this.giveUp(`${why}; try --warm-exclude ${libraryName(library)}`);
    const [first] = spare.failures;
    if (!first) return giveUp('the spare ended while it imported', spare.lastLibrary ?? '<module>');
    for (const [kind, why = '', library] of spare.failures) {
      if (!library) return this.giveUp(why);
      this.#plan[kind === 'missing' ? 'missing' : 'excluded'].add(library);
      // A library that imports the project is common and expected, and comes with no reason.
      const message = `${libraryName(library)} is imported cold, since ${why}`;
      if (why) this.say({ code: 'cold-start', message }, why);
    }
    this.whyNone = 'the spare had just found a library to leave out';
    if (++this.#failedSpares < MAX_FAILED_SPARES) this.#makeByPlan(settings);
    else giveUp('imports keep failing in the spare', `${first.at(-1)}`);
  }

  protected override forget({ exclude }: RunSettings): void {
    this.#plan = new Plan(exclude);
    this.#isPlanTrusted = false;
  }
}
