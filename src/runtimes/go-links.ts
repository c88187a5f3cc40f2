import { basename, join, resolve } from 'node:path';
import { foldersUpFrom, readOrNothing, realpathOrNothing } from '../util/paths.ts';
import type { Link } from './link.ts';

/**
 * Matches a local folder after the `=>` of a `replace`, or in the `use` list of a go.work. Go
 * requires such a path to begin with a dot or a slash.
 */
const LOCAL_FOLDER =
  /(?:=>|^\s*use\b[ \t(]*|^)[ \t]*(?:["`]([./][^"`]*)["`]|(\.[^\s)]*|\/[^/\s][^\s)]*))/gm;

/**
 * Finds the local modules that the nearest go.mod and go.work name. It does not follow a
 * dependency's own `replace` lines, because Go ignores those too.
 */
export function goLinks(folders: string[]): Link[] {
  const nearest = (file: string): string[] =>
    folders.flatMap(
      (folder) => foldersUpFrom(folder).find((each) => readOrNothing(join(each, file))) ?? [],
    );
  const ownModules = nearest('go.mod');
  const workspaceModules = nearest('go.work').flatMap((folder) =>
    foldersNamedIn(folder, 'go.work'),
  );
  const replacements = [...ownModules, ...workspaceModules].flatMap((folder) =>
    foldersNamedIn(folder, 'go.mod'),
  );
  return [...workspaceModules, ...replacements]
    .filter((path) => !ownModules.includes(path))
    .map((path) => ({ name: moduleName(path), path, kind: 'linked package', entryFolders: [] }));
}

function foldersNamedIn(folder: string, file: string): string[] {
  const text = (readOrNothing(join(folder, file)) ?? '').replace(/(^|\s)\/\/.*/gm, '');
  return [...text.matchAll(LOCAL_FOLDER)].flatMap(
    ([, quoted, bare]) => realpathOrNothing(resolve(folder, quoted ?? bare ?? '')) ?? [],
  );
}

function moduleName(folder: string): string {
  return (
    /^module\s+"?([^\s"]+)/m.exec(readOrNothing(join(folder, 'go.mod')) ?? '')?.[1] ??
    basename(folder)
  );
}
