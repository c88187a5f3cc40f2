import { resolve } from 'node:path';
import { flagValues } from '../util/command.ts';
import { commandsIn } from './command-line.ts';
import { identify } from './programs.ts';

/** Node's flag, which tsx, Bun, Deno, Nest and uv have too. */
export const NODE_ENV_FILE = /^--env-file(-if-exists)?$/;
const DOTENV_FILE = /^(-[ef]|--file)$/;

/** The env files that a command has its own programs read. */
export function envFilesIn(command: string | string[], cwd: string): string[] {
  return commandsIn(command, cwd).flatMap(({ words, argv, cwd: folder }) => {
    const launchers = words.slice(0, words.length - argv.length);
    const hasDotenv = launchers.some((word) => identify([word]).row?.readsEnvFiles);
    const files = [
      ...flagValues(NODE_ENV_FILE, words),
      ...(hasDotenv ? flagValues(DOTENV_FILE, launchers) : []),
    ];
    return files.filter(Boolean).map((file) => resolve(folder, file));
  });
}
