// This file has the advice that follows from the text of a worker's command. The text allows only a
// guess, so the most that it does here is add a line or leave a suggestion out.
import { peekEnvironment } from '../config/environment.ts';
import type { WorkerSpec } from '../config/plan.ts';
import type { WarningCode } from '../events.ts';
import { commandsIn, type SimpleCommand } from '../runtimes/command-line.ts';
import { identify, type Program } from '../runtimes/programs.ts';
import { innerWatcher } from '../runtimes/self-watching.ts';
import { usesSpring } from '../runtimes/spring.ts';
import { shownLine } from '../util/command.ts';

/**
 * Matches a flag for a pid file, which two runs cannot share. Celery's `--pidfile=` with an empty
 * value names no file, so it does not match.
 */
const PID_FILE = /^--pid(-?file)?(=.|$)/;
/** Matches the queues' flags whose value often comes from a variable. */
const TAKES_VALUE = /^(-[AQbclnu]|--(app|queues|broker|concurrency|loglevel|hostname|url))$/;
const BUILT = /(^|\/)(dist|build|out|lib)\//;

export type ProgramCall = SimpleCommand & { program: Program };

export function programsOf({ command, cwd, launcher }: WorkerSpec): ProgramCall[] {
  return commandsIn(command, cwd).map((call) => ({
    ...call,
    program: identify(call.argv, { cwd: call.cwd, launchers: launcher }),
  }));
}

/** Returns the warnings that are printed each time the config is read. */
export function warningsOnCommand(
  spec: WorkerSpec,
  workers: WorkerSpec[],
): { code: WarningCode; message: string }[] {
  const calls = spec.keep ? [] : programsOf(spec);
  const all: [WarningCode, string | undefined][] = [
    ['own-reloader', innerWatcherWarning(spec)],
    ['overlap', spec.overlap ? schedulerWarning(calls) : undefined],
    ['spring', springWarning(spec, calls)],
    ['compiler', warningOnKeptCompiler(spec, workers)],
  ];
  return all.flatMap(([code, message]) => (message ? { code, message } : []));
}

/**
 * Whether two runs of the worker are known to get in each other's way. `running` lists the programs
 * that have been found among the worker's processes.
 */
export function forbidsOverlap(spec: WorkerSpec, running: Program[]): boolean {
  const programs = [...programsOf(spec).map(({ program }) => program), ...running];
  return programs.some((program) => isScheduler(program) || hasPidFile(program));
}

/** Says why two runs of the worker are not known to work side by side, unless they are. */
export function whyNoOverlap(spec: WorkerSpec, env: NodeJS.ProcessEnv): string | undefined {
  const calls = programsOf(spec);
  if (calls.some(({ program }) => isScheduler(program))) return 'it runs a scheduler';
  if (calls.some(({ program }) => hasPidFile(program))) return 'it has a pid file';
  const isSafe = ({ program: { queue, args }, words }: ProgramCall): boolean => {
    const variable = (name: string): string | undefined =>
      words.find((word) => word.startsWith(`${name}=`)) ?? env[name];
    // A word that the shell has yet to fill in may stand for any flags.
    const isPlain = !args.some(
      (word, at) => /^[$`]/.test(word) && !TAKES_VALUE.test(args[at - 1] ?? ''),
    );
    return isPlain && queue?.mayOverlap?.(args, variable) === true;
  };
  const lasting = calls.filter(({ isLasting }) => isLasting);
  return lasting.length > 0 && lasting.every(isSafe)
    ? undefined
    : 'it is not known that two can run at once';
}

/** Warns of a kept compiler beside a worker that seems to run its output. */
function warningOnKeptCompiler(spec: WorkerSpec, all: WorkerSpec[]): string | undefined {
  if (spec.keep || spec.compiler) return undefined;
  const runsBuiltCode = programsOf(spec).some(
    ({ program: { runtime }, argv }) => runtime === 'node' && argv.some((word) => BUILT.test(word)),
  );
  const compiles = ({ program }: ProgramCall): boolean =>
    program.row?.compiler !== undefined && !program.args.includes('--noEmit');
  const kept = runsBuiltCode
    ? all.find((each) => each.keep && programsOf(each).some(compiles))
    : undefined;
  return (
    kept &&
    `saves and status --wait do not wait for the builds of ${kept.name}. To have them wait, give that command to this worker as --compiler (key "compiler")`
  );
}

export function endsByDesign(spec: WorkerSpec): boolean {
  return programsOf(spec).some(({ program, isLasting }) => isLasting && program.row?.endsByDesign);
}

/**
 * Returns a warning if the worker's command has a reloader of its own. There is none for a worker
 * that `--keep` names, since that shows that the reloader is intended.
 */
export function innerWatcherWarning({
  command,
  cwd,
  isKeptByName,
  keep,
  name,
}: WorkerSpec): string | undefined {
  const watcher = isKeptByName ? undefined : innerWatcher(command, cwd);
  if (!watcher) return undefined;
  const instead =
    watcher.instead.length > 0
      ? `write: ${shownLine(watcher.instead)}`
      : 'write only the command that it runs';
  const ifMeant = keep ? ` (or, if it has no jobs, say --keep ${name})` : '';
  return `${watcher.name} restarts the worker by itself, and can kill its job. Take that reloader out${ifMeant}, and ${instead}`;
}

function schedulerWarning(calls: ProgramCall[]): string | undefined {
  const name = calls.find(({ program }) => isScheduler(program))?.program.queue?.name;
  return (
    name &&
    `this command runs ${name}'s scheduler, and under --overlap two of them can send one task twice. Leave --overlap out for this worker`
  );
}

function springWarning(spec: WorkerSpec, calls: ProgramCall[]): string | undefined {
  const call = calls.find((each) => each.isLasting && usesSpring(each, each.program));
  const isAssigned = call?.words.some((word) => /^DISABLE_SPRING=(?!0?$)/.test(word));
  if (!call || isAssigned || (peekEnvironment(spec).DISABLE_SPRING || '0') !== '0')
    return undefined;
  return 'this command goes through Spring. If its server is already running, it forks the worker where reworker cannot stop it, and old workers stay. Set DISABLE_SPRING=1';
}

function isScheduler({ queue, args }: Program): boolean {
  return queue?.isScheduler?.(args) === true;
}

function hasPidFile({ args }: Program): boolean {
  return args.some((word) => PID_FILE.test(word));
}
