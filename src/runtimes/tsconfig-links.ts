import { homedir } from 'node:os';
import { dirname, resolve, sep } from 'node:path';
import { createPathsMatcher, getTsconfig } from 'get-tsconfig';
import { isInside, realpathOrNothing, statOrNothing } from '../util/paths.ts';
import type { Link } from './link.ts';

/** Stands for the `*` of a pattern. No file has it in its name. */
const ANYTHING = '\x01';

/** The folders that the `paths` of these folders' tsconfig.json lead to, also through `extends`. */
export function tsconfigLinks(folders: string[]): Link[] {
  return folders
    .flatMap(targetsOf)
    .flatMap(({ name, target }): Link[] => {
      // A file's folder holds what that file imports.
      const named = resolve(target.split(ANYTHING)[0] ?? '');
      const path = realpathOrNothing(statOrNothing(named)?.isDirectory() ? named : dirname(target));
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
      (match?.(name.replace('*', ANYTHING)) ?? []).map((target) => ({ name, target })),
    );
  } catch {
    // A broken tsconfig.json is for the compiler to report.
    return [];
  }
}
