import { accessSync, constants } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { statOrNothing } from './paths.ts';

const WORD = /(?:[^\s"';&|]|"[^"]*"|'[^']*')+/g;
const QUOTED = /"([^"]*)"|'([^']*)'/g;

export interface Launch {
  /** A list is the exact argv; a string runs through the shell. */
  command: string | string[];
  cwd: string;
  env: NodeJS.ProcessEnv;
}

/**
 * Returns a command's words. A list is copied, and a shell line is split at spaces and operators
 * and loses its quotes. Variables and globs are not expanded.
 */
export function wordsOf(command: string | readonly string[]): string[] {
  if (typeof command !== 'string') return [...command];
  return (command.match(WORD) ?? []).map((word) => word.replace(QUOTED, '$1$2'));
}

/** Returns a command's words, plus the words inside each quoted one, as in `sh -c "node w.js"`. */
export function nestedWordsOf(command: string | readonly string[]): string[] {
  return wordsOf(command).flatMap((word) =>
    wordsOf(word)[0] === word ? word : [word, ...nestedWordsOf(word)],
  );
}

/** Returns the value of each matching flag, whether written `--flag value` or `--flag=value`. */
export function flagValues(flag: RegExp, words: readonly string[]): string[] {
  return words.flatMap((word, index) => {
    const [, name = '', value = words[index + 1]] = /^([^=]*)(?:=(.*))?$/s.exec(word) ?? [];
    return flag.test(name) ? (value ?? []) : [];
  });
}

/**
 * Formats an argv as a person would type it. A shell would still fill in its variables, so the
 * result is only for messages, and for a command that the project has written down itself.
 */
export function shownLine(argv: readonly string[]): string {
  return argv
    .map((word) => (/^[\w@%+=:,./$-]+$/.test(word) ? word : `"${word.replaceAll('"', '\\"')}"`))
    .join(' ');
}

export function findProgram(name: string, launch: Omit<Launch, 'command'>): string | undefined {
  return placesOf(name, launch).find(isExecutable);
}

export function placesOf(name: string, { cwd, env }: Omit<Launch, 'command'>): string[] {
  if (process.platform === 'win32') return placesOnWindows(name, cwd, env);
  const folders = name.includes('/') ? [''] : (env.PATH ?? '').split(delimiter);
  return folders.map((folder) => resolve(cwd, folder, name));
}

function placesOnWindows(name: string, cwd: string, env: NodeJS.ProcessEnv): string[] {
  const listIn = (variable: string): string[] =>
    Object.entries(env).flatMap(
      ([key, value]) => (key.toUpperCase() === variable && value?.split(';')) || [],
    );
  const folders = /[\\/]/.test(name)
    ? ['']
    : ['', ...listIn('PATH').map((folder) => folder.replaceAll('"', ''))];
  const endings = new Set([...listIn('PATHEXT'), '.COM', '.EXE', '.BAT', '.CMD', '']);
  return folders.flatMap((folder) =>
    [...endings].map((ending) => resolve(cwd, folder, name + ending)),
  );
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    // Programs from the Microsoft Store, such as its Python, are links that stat cannot follow.
    return statOrNothing(path)?.isFile() ?? process.platform === 'win32';
  } catch {
    return false;
  }
}
