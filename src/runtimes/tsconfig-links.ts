import { homedir } from 'node:os';
import { dirname, resolve, sep } from 'node:path';
import { createPathsMatcher, getTsconfig } from 'get-tsconfig';
import { isInside, realpathOrNothing, statOrNothing } from '../util/paths.ts';
import type { Link } from './link.ts';

/**
 * Replaces the `*` of a pattern while it is resolved. No real file name contains this character.
 */
const WILDCARD_MARKER = '\x01';

/**
 * Finds the folders that the `paths` aliases point to, in the tsconfig.json nearest to each folder
 * and in the files that it `extends`.
 */
export function tsconfigLinks(folders: string[]): Link[] {
  return folders
    .flatMap(targetsOf)
    .flatMap(({ name, target }): Link[] => {
      // If the alias points to a file, its whole folder counts, since the file imports others
      // there.
      const beforeWildcard = resolve(target.split(WILDCARD_MARKER)[0] ?? '');
      const path = realpathOrNothing(
        statOrNothing(beforeWildcard)?.isDirectory() ? beforeWildcard : dirname(target),
      );
      return path === undefined
        ? []
        : [{ name, path, kind: 'folder in the paths of tsconfig.json', entryFolders: [] }];
    })
    .filter(({ path }) => !isInside(path, homedir()) && !path.split(sep).includes('node_modules'));
}

function targetsOf(folder: string): { name: string; target: string }[] {
  try {
    const tsconfig = getTsconfig(folder);
    const match = tsconfig && createPathsMatcher(tsconfig);
    return Object.keys(tsconfig?.config.compilerOptions?.paths ?? {}).flatMap((name) =>
      (match?.(name.replace('*', WILDCARD_MARKER)) ?? []).map((target) => ({ name, target })),
    );
  } catch {
    // A broken tsconfig.json is for the compiler to report.
    return [];
  }
}
