import { delimiter, join } from 'node:path';
import { findProgram, type Launch } from '../util/command.ts';
import { foldersUpFrom, statOrNothing } from '../util/paths.ts';
import { outermostPrograms } from './command-line.ts';

/**
 * Adds the project's `node_modules/.bin` folders to the end of PATH, if the command names a program
 * that is only there. Any other command keeps the environment that it has without reworker.
 */
export function withLocalPrograms({ command, cwd, env }: Launch): NodeJS.ProcessEnv {
  const missing = outermostPrograms(command).filter((name) => !findProgram(name, { cwd, env }));
  if (missing.length === 0) return env;
  const folders = localProgramFolders(cwd);
  // Windows usually spells the variable `Path`.
  const key =
    (process.platform === 'win32' && Object.keys(env).findLast((name) => /^path$/i.test(name))) ||
    'PATH';
  const extended = { ...env, [key]: [env[key] || [], folders].flat().join(delimiter) };
  return missing.some((name) => findProgram(name, { cwd, env: extended })) ? extended : env;
}

/** Lists the folders in which npm looks for a script's programs, the nearest first. */
export function localProgramFolders(cwd: string): string[] {
  return foldersUpFrom(cwd)
    .map((folder) => join(folder, 'node_modules', '.bin'))
    .filter((folder) => statOrNothing(folder));
}
