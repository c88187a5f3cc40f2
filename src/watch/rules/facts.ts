import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readText } from '../../config/read-text.ts';
import { childPath, readOrNothing, statOrNothing } from '../../util/paths.ts';
import { isWorktree } from '../git.ts';
import { ENVIRONMENT_MARKERS } from './defaults.ts';

/** The facts about a folder's own contents that affect the rules inside it. */
export interface Facts {
  isRepository: boolean;
  /**
   * Whether the folder is a further checkout of a repository, as `git worktree` makes. A git
   * submodule does not count as a separate checkout.
   */
  isWorktree: boolean;
  isEnvironment: boolean;
  gitignore: string;
  /** The text of .git/info/exclude, if the folder is the top of a repository. */
  exclude: string;
}

export const NO_FACTS: Facts = {
  isRepository: false,
  isWorktree: false,
  isEnvironment: false,
  gitignore: '',
  exclude: '',
};

const FACT_NAMES = new Set(['.git', '.gitignore', ...ENVIRONMENT_MARKERS]);

export function isRuleFile(name: string): boolean {
  return FACT_NAMES.has(name);
}

/** Reads a folder's facts. If the caller has a listing, it saves one look-up for each name. */
export function readFacts(folder: string, listing?: { name: string }[]): Facts {
  const names = listing
    ? listing.filter(({ name }) => isRuleFile(name)).map(({ name }) => name)
    : [...FACT_NAMES].filter((name) => folder !== '' && existsSync(childPath(folder, name)));
  if (names.length === 0) return NO_FACTS;
  return {
    isRepository: names.includes('.git'),
    isWorktree: names.includes('.git') && isWorktree(folder),
    isEnvironment: ENVIRONMENT_MARKERS.some((name) => names.includes(name)),
    gitignore: names.includes('.gitignore') ? readPatterns(join(folder, '.gitignore')) : '',
    exclude: names.includes('.git') ? readPatterns(join(folder, '.git/info/exclude')) : '',
  };
}

export function sameFacts(a: Facts, b: Facts): boolean {
  return a === b || JSON.stringify(a) === JSON.stringify(b);
}

function readPatterns(path: string): string {
  try {
    return readText(path, path);
  } catch {
    // git accepts any bytes here, so a comment in a legacy code page must not make reworker drop
    // the file's patterns.
    return (statOrNothing(path)?.isFile() && readOrNothing(path)?.replaceAll('\r\n', '\n')) || '';
  }
}
