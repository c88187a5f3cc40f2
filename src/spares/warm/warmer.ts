import type { Stage } from '../../probe/probed-run.ts';
import { libraryName, variableOf } from '../../probe/protocol.ts';
import { isNodeWorker } from '../../runtimes/node.ts';
import type { RunSettings } from '../settings.ts';
import { type Kind, Slot, type Started } from '../slot.ts';
import type { Spare } from '../spare.ts';
import { adviceOnChecks, adviceOnTracer, adviceOnVariable } from './advice.ts';
import { Plan } from './plan.ts';
import { Setup } from './setup.ts';

/** Each spare that fails finds the libraries that import those which the one before has found. */
const MAX_FAILED_SPARES = 8;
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

  follow({ probed, settings, from, onWrong }: Started): void {
    const { log } = probed;
    let [setup, lastStage, isWrong] = [new Setup(), 'booting' as Stage, false];
    /** The agent of a warm run waits where it has found the fault, so the run does no work. */
    const restartCold = (why: string): void => {
      if (isWrong || from !== this || probed.stage === 'stopped') return;
      isWrong = true;
      this.discard(why);
      onWrong();
    };
    log.listeners.push((report) => {
      const { kind, fields } = report;
      // What a spare has imported before its release is not the project's doing.
      if (kind === 'released') setup = new Setup();
      if (report.isFirst) setup.note(report);
      if (kind === 'checks') this.say(adviceOnChecks(fields), kind);
      if (kind === 'unfit') restartCold(`${fields[0]}`);
      if (kind === 'wrong-patcher') restartCold(`${fields[0]} has to patch libraries first`);
      if (kind !== 'wrong-variable' || isWrong) return;
      this.#plan.suspect = fields[0];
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
      if (setup.hasBooted || stage === 'ended') this.#plan.learn(setup, !from);
      if (before !== 'booting' || stage === 'stopped') return;
      // Only a run that had the agent proves that a spare will wait.
      if (!log.lastLoadAt) return probed.isUp ? this.giveUp(whyNoAgent(settings)) : undefined;
      this.#begin(settings, setup, log.isLost ? LOST_LOG : setup.whyUnfit);
    });
  }

  /** A spare that is still importing would only take CPU from the run. */
  protected whyUnfit(spare: Spare): string | undefined {
    if (spare.isReady) return undefined;
    return `the spare was still importing ${lastImportOf(spare) ?? 'its libraries'}`;
  }

  /** The next spare leaves out the libraries that have failed in this one. */
  protected onFailure(spare: Spare, settings: RunSettings): void {
    const culprit = spare.failures[0]?.at(-1) ?? lastImportOf(spare) ?? '<module>';
    const advice = `try --warm-exclude ${libraryName(culprit)}`;
    if (!spare.failures[0]) return this.giveUp(`the spare ended while it imported; ${advice}`);
    for (const [kind, why = '', library] of spare.failures) {
      if (!library) return this.giveUp(why);
      this.#plan[kind === 'missing' ? 'missing' : 'excluded'].add(library);
      // A library that imports the project is common and expected, and comes with no reason.
      const message = `--warm: ${libraryName(library)} is imported cold, since ${why}`;
      if (why) this.say({ code: 'cold-start', message }, why);
    }
    if (++this.#failedSpares < MAX_FAILED_SPARES) this.make(settings, this.#plan.orders());
    else this.giveUp(`imports keep failing in the spare; ${advice}`);
  }

  protected override forget({ exclude }: RunSettings): void {
    this.#plan = new Plan(exclude);
  }

  #begin(settings: RunSettings, setup: Setup, obstacle: string | undefined): void {
    if (obstacle) return this.giveUp(obstacle);
    this.say(adviceOnTracer(setup));
    this.say(adviceOnVariable(this.#plan));
    this.#failedSpares = 0;
    if (!this.spare) this.make(settings, this.#plan.orders());
  }
}

function whyNoAgent({ launch }: RunSettings): string {
  return isNodeWorker(launch)
    ? 'this command does not load the probe'
    : 'this Python does not load the probe, as under -I, -E or -S';
}

/** Names the library that a spare has last begun to import. The spare is of no use after this. */
function lastImportOf({ log }: Spare): string | undefined {
  let last: string | undefined;
  log.listeners.push(({ kind, fields }) => {
    if (kind === 'library') last = fields[0];
  });
  log.refresh();
  return last?.startsWith('file:') ? libraryName(last) : last?.split('.')[0];
}
