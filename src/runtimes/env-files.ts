import { resolve } from 'node:path';
import { stepsOf } from './command-line.ts';
import { identify } from './programs.ts';

/** Node's flag, which tsx, Bun, Deno, Nest and uv have too. */
export const NODE_ENV_FILE = /^--env-file(-if-exists)?$/;
const DOTENV_FILE = /^(-[ef]|--file)$/;

/** The env files that a command has its own programs read. */
export function envFilesIn(command: string | string[], cwd: string): string[] {
  return stepsOf(command, cwd).flatMap(({ words, argv, cwd: folder }) => {
    const launchers = words.slice(0, words.length - argv.length);
    const hasDotenv = launchers.some((word) => identify([word]).row?.readsEnvFiles);
    const files = [...envFilesAfter(NODE_ENV_FILE, words), ...(hasDotenv ? envFilesAfter(DOTENV_FILE, launchers) : [])];
    return files.map((file) => resolve(folder, file));
  });
}

export function envFilesAfter(flag: RegExp, words: string[]): string[] {
  return words.flatMap((word, index) => {
    const [, name = '', value = words[index + 1]] = /^([^=]*)(?:=(.*))?$/s.exec(word) ?? [];
    return (flag.test(name) && value) || [];
  });
}
