// Works out the config keys that give a worker what its package.json script has had.
import { join } from 'node:path';
import { type ConfigSource, loadConfig } from '../../config/load.ts';
import { partsOf } from '../../runtimes/command-line.ts';
import type { Manifest } from '../../runtimes/manifest.ts';
import { shownLine } from '../../util/command.ts';
import type { FoundWorker } from './finding.ts';
import { notesOnWatcher, type Unwatched } from './unwatch.ts';

type Keys = FoundWorker['keys'] & { command: string };

/** `nest start` builds into dist, which would restart the worker again unless git ignores it. */
export const NEST = { command: 'nest start', ignore: 'dist' };

const WATCHING_COMPILER = /^\s*(npx )?(tsc|tsgo|esbuild)\b.* (-w|--watch)\b/;
/** Matches a line that runs a build's output, and has no build before that. */
const RUNS_BUILT_CODE = /^[^&;]*\bnode\b[^&;]* (\.\/)?(dist|build|out)\//;

export function keysForScript(
  name: string,
  script: Unwatched,
  manifest: Manifest,
): { keys: Keys; notes: string[] } {
  const nodemon = [script.removed, script.remaining].includes('nodemon')
    ? nodemonSettings(manifest.folder)
    : undefined;
  const isInConfig = script.command === 'nodemon' && nodemon?.command !== undefined;
  const keys = withCompiler((isInConfig && nodemon.command) || script.command, manifest);
  const notes = isInConfig ? [] : notesOnWatcher(name, script);
  if (nodemon?.env && Object.keys(nodemon.env).length > 0) keys.env = nodemon.env;
  if (nodemon)
    notes.push(
      `Compare "${name}" with nodemon's config, of which only the command and "env" are read.`,
    );
  if (keys.command.includes(NEST.command)) keys.ignore = NEST.ignore;
  if (!keys.compiler && RUNS_BUILT_CODE.test(keys.command))
    notes.push(
      `"${name}" runs built code, so a save has no effect until you build. Add a watching compiler to it, as in "compiler": "tsc -w".`,
    );
  return { keys, notes };
}

/** A save should wait for its build, which it does only if reworker runs the compiler itself. */
function withCompiler(line: string, manifest: Manifest): Keys {
  const [first = '', operator, ...rest] = partsOf(line);
  if (operator === '&' && WATCHING_COMPILER.test(first))
    return { command: rest.join('').trim(), compiler: first.trim() };
  const build = manifest.script('build') ?? '';
  const isBuiltByTsc = RUNS_BUILT_CODE.test(line) && /^tsc( [^&;|]*)?$/.test(build);
  return isBuiltByTsc ? { command: line, compiler: `${build} -w` } : { command: line };
}

function nodemonSettings(folder: string): Partial<Keys> | undefined {
  const sources: ConfigSource[] = [
    { path: join(folder, 'nodemon.json') },
    { path: join(folder, 'package.json'), section: 'nodemonConfig' },
  ];
  for (const source of sources) {
    try {
      const { command, env } = loadConfig(source, folder).config;
      return { command: Array.isArray(command) ? shownLine(command) : command, env };
    } catch {
      // This config is missing or broken, and nodemon could not use it either.
    }
  }
  return undefined;
}
