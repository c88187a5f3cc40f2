import { resolve } from 'node:path';
import { flagValues } from '../util/command.ts';
import { commandsIn } from './command-line.ts';
import { identify } from './programs.ts';

/** Matches Node's `--env-file` flag, which tsx, Bun, Deno, Nest and uv also have. */
export const NODE_ENV_FILE_FLAG = /^--env-file(-if-exists)?$/;
const DOTENV_FILE_FLAG = /^(-[ef]|--file)$/;

/** Lists the env files that a command tells its own programs to read. */
export function envFilesIn(command: string | string[], cwd: string): string[] {
  return commandsIn(command, cwd).flatMap(({ words, argv, cwd: folder }) => {
    const launchers = words.slice(0, words.length - argv.length);
    const hasDotenv = launchers.some((word) => identify([word]).row?.readsEnvFiles);
    const files = [
      ...flagValues(NODE_ENV_FILE_FLAG, words),
      ...(hasDotenv ? flagValues(DOTENV_FILE_FLAG, launchers) : []),
    ];
    return files.filter(Boolean).map((file) => resolve(folder, file));
  });
}
