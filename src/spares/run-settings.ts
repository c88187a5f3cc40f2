import type { Tap } from '../output/run-reader.ts';
import type { Equipment, ProbeLog } from '../probe/probe-log.ts';
import type { Holds } from '../probe/protocol.ts';
import type { Platform } from '../process/platform.ts';
import type { Run } from '../process/run.ts';
import type { Wiring } from '../process/spawn.ts';
import { inspectorPort, isNodeWorker } from '../runtimes/node.ts';
import { identify } from '../runtimes/programs.ts';
import { pythonArgv } from '../runtimes/python.ts';
import { findProgram, wordsOf } from '../util/command.ts';
import { realLocation } from '../util/paths.ts';

/** What a shell would do, or look up, too early. */
const SHELL_SYNTAX = /[;&|<>()`*?[\n]/;
/** With these, Node's first process only starts others. */
const NODE_AS_LAUNCHER = /^--(watch(-path)?|test|run)(=|$)/;

/** All that makes one start differ from another. A spare serves only for the settings that it was made with. */
export interface RunSettings extends Equipment {
  exclude: string[];
  launchers: string[];
  hasDebugger: boolean;
  wiring(tap: Tap): Wiring;
  /** Stands for `wiring` when settings are compared, since a function cannot be. */
  output: unknown;
}

/** A run under `--imports`, `--warm` or `--preboot`. */
export interface ProbedRun {
  run: Run;
  log: ProbeLog;
  settings: RunSettings;
  /** What its spare had held. Absent after a cold start. */
  from?: Holds;
}

const keys = new WeakMap<RunSettings, string>();

/** It reads the disk once, so call it first when the settings are made. */
export function keyOf(settings: RunSettings): string {
  const key = keys.get(settings) ?? JSON.stringify([settings, programsOf(settings)]);
  keys.set(settings, key);
  return key;
}

/** The same words may come to mean another script, another Python or another Node. */
function programsOf({ launch }: RunSettings): unknown {
  const words = wordsOf(launch.command);
  const python = pythonArgv(words, launch);
  if (python) return [python, findProgram(python[0] ?? '', launch)];
  return [words[0] ?? '', 'node'].map((name) => realLocation(findProgram(name, launch) ?? '/'));
}

export function isSame(settings: RunSettings, other: RunSettings | undefined): boolean {
  return other !== undefined && keyOf(settings) === keyOf(other);
}

/** In words, for settings whose keys differ. */
export function differenceOf(
  { launch: before }: RunSettings,
  { launch: after }: RunSettings,
): string {
  const variable = Object.keys({ ...before.env, ...after.env }).find(
    (name) => before.env[name] !== after.env[name],
  );
  return variable
    ? `the variable ${variable} has changed`
    : 'the command, its options or its runtime have changed';
}

/** Why that flag can have no spare with these settings. */
export function obstacleIn(
  settings: RunSettings,
  platform: Platform,
  flag: '--warm' | '--preboot',
): string | undefined {
  const { launch, launchers, hasDebugger } = settings;
  const { command } = launch;
  const argv = wordsOf(command);
  const runtimes = flag === '--warm' ? 'Python or Node' : 'Python';
  if (!platform.hasSignals) return 'a spare needs Linux, macOS or WSL';
  if (hasDebugger || inspectorPort(argv, launch.env.NODE_OPTIONS) !== undefined)
    return 'a debugger has to start it';
  const { name, launcher } = identify(argv, { cwd: launch.cwd, launchers });
  if (launcher?.starts === 'command')
    return `${name} is a wrapper; if it starts ${runtimes}, put it before reworker`;
  if (launcher && launcher.starts !== 'source') {
    return `${name} is a wrapper; if it starts ${runtimes}, have it run "reworker ${flag} --" and that command`;
  }
  if (typeof command === 'string' && SHELL_SYNTAX.test(command))
    return 'its command is a shell script';
  if (pythonArgv(argv, launch)) return undefined;
  if (flag === '--preboot' || !isNodeWorker(launch))
    return `${argv[0]} is not ${runtimes}, or wraps it`;
  const mode = argv.find(
    (word, at) => NODE_AS_LAUNCHER.test(word) || (name === 'tsx' && word === 'watch' && at < 3),
  );
  return mode && `${name} ${mode} starts the worker by itself`;
}
