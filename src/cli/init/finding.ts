import type { ConfigInput } from '../../config/schema.ts';

type WorkerInput = NonNullable<ConfigInput['workers']>[string];

export interface FoundWorker {
  name: string;
  /** The worker's keys, as they go into the config. */
  keys: WorkerInput & { command: string | string[] };
  /** Where it was found, such as `the script "dev" in package.json`. */
  origin: string;
  /** Whether saves should leave it running. */
  isKept?: boolean;
}

/** What one source of a project says about its workers. */
export interface Finding {
  workers: FoundWorker[];
  /** Whole sentences on what could not be told from the files, or was left out. */
  notes: string[];
}

export function notesOnly(...notes: string[]): Finding {
  return { workers: [], notes };
}

export function merge(findings: Finding[]): Finding {
  return {
    workers: findings.flatMap(({ workers }) => workers),
    notes: findings.flatMap(({ notes }) => notes),
  };
}

/**
 * Makes a command from words that may include file names. It is a shell line only if no word needs
 * quotes, so that the shell never interprets a name.
 */
export function commandOf(words: string[]): string | string[] {
  return words.every((word) => /^[\w@:./-]+$/.test(word)) ? words.join(' ') : words;
}

/** Returns the `cwd` key for a folder of the project, which the top folder does not need. */
export function cwdKey(folder: string): { cwd?: string } {
  return folder === '.' ? {} : { cwd: folder };
}
