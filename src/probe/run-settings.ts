import type { Platform } from '../process/platform.ts';
import { identify } from '../runtimes/programs.ts';
import { pythonArgv } from '../runtimes/python.ts';
import { findProgram, type Launch, wordsOf } from '../util/command.ts';
import type { SpareOptions } from './spare.ts';

/** What a shell would do, or look up, too early. */
const SHELL_SYNTAX = /[;&|<>()`*?[\n]/;

/** All that makes one start differ from another. A spare serves only for the settings that it was made with. */
export interface RunSettings extends Pick<SpareOptions, 'wiring'> {
  launch: Launch;
  imports: boolean;
  warm: boolean;
  exclude: string[];
  launchers: string[];
  hasDebugger: boolean;
  /** Stands for `wiring` when settings are compared, since a function cannot be. */
  output: unknown;
}

export function keyOf(settings: RunSettings): string {
  const { launch } = settings;
  // The same words may come to mean another script, or another Python.
  const argv = pythonArgv(wordsOf(launch.command), launch);
  return JSON.stringify([settings, argv, findProgram(argv?.[0] ?? '', launch)]);
}

/** In words, for settings whose keys differ. */
export function differenceOf({ launch: before }: RunSettings, { launch: after }: RunSettings): string {
  const variable = Object.keys({ ...before.env, ...after.env }).find((name) => before.env[name] !== after.env[name]);
  return variable ? `the variable ${variable} has changed` : 'the command, its options or its Python have changed';
}

/** Why there can be no spare with these settings. */
export function obstacleIn({ launch, launchers, hasDebugger }: RunSettings, platform: Platform): string | undefined {
  const { command } = launch;
  const argv = wordsOf(command);
  if (!platform.hasSignals) return 'a spare needs Linux, macOS or WSL';
  if (hasDebugger) return 'a debugger has to start it';
  const { name, launcher } = identify(argv, { cwd: launch.cwd, launchers });
  if (launcher?.starts === 'command') return `${name} is a wrapper; if it starts Python, put it before reworker`;
  if (launcher && launcher.starts !== 'source') {
    return `${name} is a wrapper; if it starts Python, have it run "reworker --warm --" and that Python command`;
  }
  if (typeof command === 'string' && SHELL_SYNTAX.test(command)) return 'its command is a shell script';
  return pythonArgv(argv, launch) ? undefined : `${argv[0]} is not Python, or wraps it`;
}
