import { basename, join, resolve } from 'node:path';
import { foldersUpFrom, readOrNothing, realpathOrNothing } from '../util/paths.ts';
import type { Link } from './link.ts';

/** A folder after the arrow of a `replace`, or one that a go.work has in its `use`. Go wants it to begin with a dot or a slash. */
const LOCAL_FOLDER =
  /(?:=>|^\s*use\b[ \t(]*|^)[ \t]*(?:["`]([./][^"`]*)["`]|(\.[^\s)]*|\/[^/\s][^\s)]*))/gm;

/** The modules on this disk that the nearest go.mod and go.work name. Go heeds no `replace` of a module that is only required. */
export function goLinks(folders: string[]): Link[] {
  const nearest = (file: string): string[] =>
    folders.flatMap(
      (folder) => foldersUpFrom(folder).find((each) => readOrNothing(join(each, file))) ?? [],
    );
  const own = nearest('go.mod');
  const used = nearest('go.work').flatMap((folder) => foldersNamedIn(folder, 'go.work'));
  const replaced = [...own, ...used].flatMap((folder) => foldersNamedIn(folder, 'go.mod'));
  return [...used, ...replaced]
    .filter((path) => !own.includes(path))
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
