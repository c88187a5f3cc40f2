import { basename } from 'node:path';
import type { Stage } from '../../probe/probed-run.ts';
import { libraryName, variableOf } from '../../probe/protocol.ts';
import { displayPath } from '../../util/paths.ts';
import type { Change } from '../../watch/files.ts';
import type { RunSettings } from '../settings.ts';
import { type Kind, Slot, type Started } from '../slot.ts';
import type { Spare } from '../spare.ts';
import { adviceOnChecks, adviceOnTracer, adviceOnVariable } from './advice.ts';
import { Plan } from './plan.ts';
import { Setup } from './setup.ts';

/** Leaving a library out makes its importers fail in the next spare, so it takes several tries. */
const MAX_FAILED_SPARES = 8;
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
    noSpare: { code: 'cold-start', message: '--warm: the worker starts cold' },
  };
  #plan = new Plan();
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
      this.discard(why);
      onWrong();
    };
    log.listeners.push((report) => {
      const { kind, fields } = report;
      // What a spare has imported before its release is not the project's doing.
      if (kind === 'released') setup = new Setup();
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
      // This also comes at the stop, so what a job has imported goes into later spares.
      if (setup.hasBooted || stage === 'ended') this.#plan.learn(setup, !from, suspect);
      if (before !== 'booting' || stage === 'stopped') return;
      // Only a run that had the agent proves that a spare will wait.
      if (!log.lastLoadAt) return probed.isUp ? this.giveUp(NO_AGENT) : undefined;
      const obstacle = log.isLost ? LOST_LOG : setup.whyNoSpare;
      if (obstacle) return this.giveUp(obstacle);
      this.say(adviceOnTracer(setup));
      if (!from) this.say(adviceOnVariable(setup, this.#plan.unstable));
      this.#failedSpares = 0;
      if (!this.spare) this.make(settings, this.#plan.orders());
    });
  }

  protected whyNotFor(spare: Spare, save: Change[]): string | undefined {
    // Such a save nearly always changes a variable, and the released spare would then be wrong.
    const envFile = save.find(({ path }) => ENV_FILE.test(basename(path)));
    if (envFile) return `${displayPath(spare.log.probedLaunch.cwd, envFile.path)} has changed`;
    // A spare that is still importing would only take CPU from the run.
    return spare.isReady
      ? undefined
      : `the spare was still importing ${lastImportOf(spare) || 'its libraries'}`;
  }

  /** The next spare leaves out the libraries that have failed in this one. */
  protected onFailure(spare: Spare, settings: RunSettings): void {
    const giveUp = (why: string, library: string): void =>
      this.giveUp(`${why}; try --warm-exclude ${libraryName(library)}`);
    const [first] = spare.failures;
    if (!first)
      return giveUp('the spare ended while it imported', lastImportOf(spare) || '<module>');
    for (const [kind, why = '', library] of spare.failures) {
      if (!library) return this.giveUp(why);
      this.#plan[kind === 'missing' ? 'missing' : 'excluded'].add(library);
      // A library that imports the project is common and expected, and comes with no reason.
      const message = `--warm: ${libraryName(library)} is imported cold, since ${why}`;
      if (why) this.say({ code: 'cold-start', message }, why);
    }
    if (++this.#failedSpares < MAX_FAILED_SPARES) this.make(settings, this.#plan.orders());
    else giveUp('imports keep failing in the spare', `${first.at(-1)}`);
  }

  protected override forget({ exclude }: RunSettings): void {
    this.#plan = new Plan(exclude);
  }
}

/** Names the library that a spare has last begun. It consumes the log, so discard the spare. */
function lastImportOf({ log }: Spare): string {
  let last = '';
  log.listeners.push(({ kind, fields }) => {
    if (kind === 'library') last = `${fields[0]}`;
  });
  log.refresh();
  return last.startsWith('file:') ? libraryName(last) : last.replace(/\..*/, '');
}
