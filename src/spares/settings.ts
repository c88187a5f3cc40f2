import type { WorkerSpec } from '../config/plan.ts';
import type { SpareChoice } from '../events.ts';
import type { Tap } from '../output/run-reader.ts';
import type { Follow } from '../probe/protocol.ts';
import type { Platform } from '../process/platform.ts';
import type { Wiring } from '../process/spawn.ts';
import { inspectorPort, isNodeWorker } from '../runtimes/node.ts';
import { identify } from '../runtimes/programs.ts';
import { pythonArgv } from '../runtimes/python.ts';
import { findProgram, type Launch, wordsOf } from '../util/command.ts';
import { realLocation } from '../util/paths.ts';

/** For a spare, a shell would carry these out too early, or expand them too early. */
const SHELL_SYNTAX = /[;&|<>()`*?[\n]/;
/** With these flags, Node's first process only starts others. */
const NODE_AS_LAUNCHER = /^--(watch(-path)?|test|run)(=|$)/;

/** All that makes one start differ from another. A spare serves only a start with the same key. */
export interface RunSettings {
  launch: Launch;
  launchers: string[];
  hasDebugger: boolean;
  hasDebugPort: boolean;
  wiring(tap: Tap): Wiring;
  /** This stands for `wiring` in the key, since functions cannot be compared. */
  output: unknown;
  /** What the probe has to report. Without any, the run gets no probe. */
  follows: Follow[];
  /** Those of the `follows` that only `--fast` has asked for. */
  implied: Follow[];
  exclude: string[];
  key: string;
}

/** What a start has, whichever spares it is to get. */
export type Start = Omit<RunSettings, 'follows' | 'implied' | 'exclude' | 'key'>;

export function mayWantSpares({ fast, warm, preboot }: WorkerSpec): boolean {
  return Boolean(fast || warm || preboot);
}

/** Says which spare `--fast` gives this worker. A key that the user has written wins. */
export function chooseSpare(spec: WorkerSpec, start: Start, platform: Platform): SpareChoice {
  const whyNoSpare = obstacleIn(start, platform, { flag: '--fast', runtimes: 'Python or Node' });
  if (whyNoSpare) return { whyNoSpare };
  const hasGate = spec.preboot ?? namesGate(start.launch);
  if (hasGate) return { spare: 'prebooted' };
  const mayPreboot = hasGate === undefined || undefined;
  return { spare: spec.warm === false ? undefined : 'warm', mayPreboot };
}

/**
 * Whether the command's text shows that the worker will pass a gate. It cannot tell for a project's
 * own Python script, which may run Celery or a Django command.
 */
export function namesGate(launch: Launch): boolean | undefined {
  const argv = pythonArgv(wordsOf(launch.command), launch);
  if (!argv) return false;
  const { djangoCommand, queue } = identify(argv, launch);
  return djangoCommand !== undefined || (queue && queue.name === 'Celery');
}

/** `choice` is empty without `--fast`. */
export function settingsOf(spec: WorkerSpec, start: Start, choice: SpareChoice): RunSettings {
  const { spare, mayPreboot } = choice;
  const { imports, warm, preboot, keep, check, warmExclude: exclude = [] } = spec;
  const typed = [imports && 'files', warm && 'setup', preboot && 'gate'] as const;
  const chosen = [
    spare && warm === undefined && 'setup',
    (spare === 'prebooted' || mayPreboot) && !preboot && 'gate',
    // A check may itself repair or rebuild a file that does not parse, so it has to get its turn.
    spare && !check && 'code',
  ] as const;
  const [follows, implied] = [[...typed, ...chosen], chosen].map((groups) =>
    keep ? [] : groups.flatMap((each) => each || []),
  ) as [Follow[], Follow[]];
  const settings = { ...start, exclude, follows, implied };
  const key = mayWantSpares(spec) ? JSON.stringify([settings, programsOf(start.launch)]) : '';
  return { ...settings, key };
}

/** The same words may come to mean another script, another Python or another Node. */
function programsOf(launch: Launch): unknown {
  const words = wordsOf(launch.command);
  const python = pythonArgv(words, launch);
  if (python) return [python, findProgram(python[0] ?? '', launch)];
  return [words[0] ?? '', 'node'].map((name) => realLocation(findProgram(name, launch) ?? '/'));
}

/** Says in words what differs between settings whose keys differ. */
export function differenceOf({ env: before }: Launch, { env: after }: Launch): string {
  const variable = Object.keys({ ...before, ...after }).find((key) => before[key] !== after[key]);
  return variable
    ? `the variable ${variable} has changed`
    : 'the command, its options or its runtime have changed';
}

/** Says why a flag can have no spare at all for this command. */
export function obstacleIn(
  { launch, launchers, hasDebugger }: Start,
  platform: Platform,
  { flag, runtimes }: { flag: string; runtimes: string },
): string | undefined {
  const argv = wordsOf(launch.command);
  if (!platform.hasSignals) return 'a spare needs Linux, macOS or WSL';
  if (hasDebugger || inspectorPort(argv, launch.env.NODE_OPTIONS) !== undefined) {
    return 'a debugger has to start it';
  }
  const { name, launcher } = identify(argv, { cwd: launch.cwd, launchers });
  if (launcher && launcher.starts !== 'source') {
    const inTask = `have it run "reworker ${flag} --" and that command`;
    const advice = launcher.starts === 'command' ? 'put it before reworker' : inTask;
    return `${name} is a wrapper; if it starts ${runtimes}, ${advice}`;
  }
  if (typeof launch.command === 'string' && SHELL_SYNTAX.test(launch.command)) {
    return 'its command is a shell script';
  }
  if (pythonArgv(argv, launch)) return undefined;
  if (!runtimes.includes('Node') || !isNodeWorker(launch)) {
    return `${argv[0]} is not ${runtimes}, or wraps it`;
  }
  const mode = argv.find(
    (word, at) => NODE_AS_LAUNCHER.test(word) || (name === 'tsx' && word === 'watch' && at < 3),
  );
  return mode && `${name} ${mode} starts the worker by itself`;
}
