import { basename, delimiter, join } from 'node:path';
import { findProgram, type Launch } from '../util/command.ts';
import { foldersUpFrom, statOrNothing } from '../util/paths.ts';
import { commandsIn, firstProgram, outermostCommands } from './command-line.ts';

/** These put node_modules/.bin on the PATH of what they start. */
const PACKAGE_RUNNER = /^(npm|npx|pnpm|pnpx|yarn|bun|bunx|corepack)$/;

/**
 * Adds the project's `node_modules/.bin` folders to the end of PATH, if a command names a program
 * that is only there. Otherwise the worker keeps the environment that it has without reworker.
 */
export function withLocalPrograms(
  commands: Launch['command'][],
  { cwd, env }: Omit<Launch, 'command'>,
): NodeJS.ProcessEnv {
  const folders = localProgramFolders(cwd);
  if (folders.length === 0) return env;
  const missing = commands
    .flatMap((command) => programsIn(command, cwd))
    .filter((name) => !findProgram(name, { cwd, env }));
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

/** Lists the programs that the command looks up on PATH, also behind `timeout` or `sh -c`. */
function programsIn(command: string | string[], cwd: string): string[] {
  return outermostCommands(command).flatMap((words) => {
    const first = firstProgram(words) ?? '';
    if (PACKAGE_RUNNER.test(basename(first))) return first;
    return commandsIn(words, cwd)
      .flatMap((simple) => [firstProgram(simple.words), simple.argv[0]])
      .flatMap((name) => name ?? []);
  });
}
