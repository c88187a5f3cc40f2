// The queue that a worker's project depends on, for a worker that is a script of the project's own.
import { dirname } from 'node:path';
import { isInside } from '../util/paths.ts';
import { type Library, ROWS } from './known-programs.ts';
import { Manifest } from './manifest.ts';
import type { Program } from './programs.ts';
import { normalise, pythonProject } from './python-manifest.ts';

/** Where a worker's manifest may be: in a workspace, the folder of its process or its script may be a member's. */
export function projectFolders({ script }: Program, ownFolder: string, cwd: string): string[] {
  return [...new Set([...(script && isInside(cwd, script) ? [dirname(script)] : []), ownFolder, cwd])];
}

export function nodeDependencies(folders: string[]): string[] {
  return folders.flatMap((folder) => Manifest.nearest(folder)?.dependencies({ dev: true }) ?? []);
}

export function nodeQueueLibrary(dependencies: string[]): Library | undefined {
  return ROWS.flatMap(({ libraries }) => libraries?.node ?? []).find(({ name }) => dependencies.includes(name));
}

export function queueLibrary(folders: string[]): Library | undefined {
  return nodeQueueLibrary(nodeDependencies(folders)) ?? pythonQueueLibrary(folders);
}

function pythonQueueLibrary(folders: string[]): Library | undefined {
  const words = folders.flatMap((folder) => pythonProject(folder)?.words ?? []).map(normalise);
  return ROWS.flatMap(({ libraries }) => libraries?.python ?? []).find(({ name }) => words.includes(normalise(name)));
}
