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

/** A list as it is; a shell line split at spaces and operators, without its quotes. Nothing is expanded. */
export function wordsOf(command: string | readonly string[]): string[] {
  if (typeof command !== 'string') return [...command];
  return (command.match(WORD) ?? []).map((word) => word.replace(QUOTED, '$1$2'));
}

/** The words of a command, and those inside them, as in `sh -c "node w.js"`. */
export function nestedWordsOf(command: string | readonly string[]): string[] {
  return wordsOf(command).flatMap((word) => (wordsOf(word)[0] === word ? word : [word, ...nestedWordsOf(word)]));
}

export function findProgram(name: string, launch: Omit<Launch, 'command'>): string | undefined {
  return placesOf(name, launch).find(isExecutable);
}

export function placesOf(name: string, { cwd, env }: Omit<Launch, 'command'>): string[] {
  const folders = name.includes('/') ? [''] : (env.PATH ?? '').split(delimiter);
  return folders.map((folder) => resolve(cwd, folder, name));
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statOrNothing(path)?.isFile() ?? false;
  } catch {
    return false;
  }
}
