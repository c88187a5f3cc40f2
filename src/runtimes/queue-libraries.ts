// Finds the queue library that a project depends on. That identifies the queue when the worker is
// the project's own script, and not a known program.
import { dirname } from 'node:path';
import { isInside, readOrNothing, statOrNothing } from '../util/paths.ts';
import { type Library, ROWS } from './known-programs.ts';
import { Manifest } from './manifest.ts';
import { nodeLinks } from './node-links.ts';
import type { Program } from './programs.ts';
import { normalise, pythonProject, wordsIn } from './python-manifest.ts';

const MAX_SCRIPT_BYTES = 1024 * 1024;
/** The block in which a Python script names its own dependencies (PEP 723). */
const INLINE_METADATA = /^# \/\/\/ script\r?$([\s\S]*?)^# \/\/\/\r?$/m;
/**
 * Matches the imports by which a Deno script names its npm dependencies, such as `npm:bullmq@6`.
 */
const NPM_SPECIFIER = /["']npm:((?:@[\w.-]+\/)?[\w.-]+)/g;

/** The places where a worker's dependencies may be declared. */
export interface Whereabouts {
  /**
   * The folders whose nearest manifests are read. There are several because, in a workspace, the
   * worker's process or its script may be in a member's folder.
   */
  folders: string[];
  script?: string;
}

export function whereaboutsOf({ script }: Program, ownFolder: string, cwd: string): Whereabouts {
  const folders = new Set([
    ...(script && isInside(cwd, script) ? [dirname(script)] : []),
    ownFolder,
    cwd,
  ]);
  return { folders: [...folders], script };
}

/** Lists the dependencies that the project declares itself, without those of linked packages. */
export function nodeDependencies({ folders }: Whereabouts): string[] {
  return folders.flatMap((folder) => Manifest.nearest(folder)?.dependencies({ dev: true }) ?? []);
}

/**
 * Finds the Node queue libraries that the worker may use. The dependencies of linked packages count
 * too, since a workspace often keeps its queue code in a separate package.
 */
export function nodeQueueLibraries(where: Whereabouts): Library[] {
  const names = [
    ...nodeDependencies(where),
    ...nodeLinks(where.folders).flatMap(({ path }) =>
      new Manifest(path).dependencies({ dev: false }),
    ),
    ...[...textOfScript(where).matchAll(NPM_SPECIFIER)].map(([, name]) => name),
  ];
  return ROWS.flatMap(({ libraries }) => libraries?.node ?? []).filter(({ name }) =>
    names.includes(name),
  );
}

export function queueLibrary(where: Whereabouts): Library | undefined {
  return nodeQueueLibraries(where)[0] ?? pythonQueueLibrary(where);
}

function pythonQueueLibrary(where: Whereabouts): Library | undefined {
  const words = [
    ...where.folders.flatMap((folder) => pythonProject(folder)?.words ?? []),
    ...wordsIn(INLINE_METADATA.exec(textOfScript(where))?.[1] ?? ''),
  ].map(normalise);
  return ROWS.flatMap(({ libraries }) => libraries?.python ?? []).find(({ name }) =>
    words.includes(normalise(name)),
  );
}

function textOfScript({ script = '' }: Whereabouts): string {
  const stats = statOrNothing(script);
  return (stats?.isFile() && stats.size <= MAX_SCRIPT_BYTES && readOrNothing(script)) || '';
}
