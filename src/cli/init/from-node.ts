// Finds the workers of a Node project, or of each package in a workspace.
import { join, posix } from 'node:path';
import { interpreterFor } from '../../runtimes/invocation.ts';
import { ROWS } from '../../runtimes/known-programs.ts';
import { Manifest } from '../../runtimes/manifest.ts';
import type { Program } from '../../runtimes/programs.ts';
import { commandOf, cwdKey, type Finding, type FoundWorker, merge } from './finding.ts';
import { isQueueWorker, lastingPrograms, WORKER_NAME } from './programs.ts';
import type { ProjectFiles } from './project-files.ts';
import { describeRemoval, notesOnWatcher, type Unwatched, unwatch } from './unwatch.ts';

const QUEUE_LIBRARIES = ROWS.flatMap(({ libraries }) => libraries?.node ?? []).map(
  ({ name }) => name,
);
/** A script with one of these words in its name does a chore, and ends. */
const CHORE = /^(pre|post)(dev|start|work)|(^|[^a-z])(test|e2e|build|bundle|lint|deploy)/i;
/** Matches a name that says what the script is, as `mail-worker` does and `worker-purge` does not. */
const IS_WORKER = /(worker|consumer|processor)s?$|^(queue|job)s?$/i;
/** These parts of a script's name say how it runs, so `worker` and `dev:worker` are one worker. */
const MODE = /^(dev|develop|development|start|watch|prod|production|debug|local|run|serve)$/;
const MAIN_SCRIPT = /^(dev|start|watch|develop|(start|dev):(dev|watch))$/;
/** Matches a line that runs a build's output, and has no build before that. */
const RUNS_BUILT_CODE = /^[^&;]*\bnode\b[^&;]* (\.\/)?(dist|build|out)\//;
const MAX_NAMED_FILES = 5;
const SOURCE = /\.[cm]?[jt]s$/;
const WORKER_FILE = /^(src\/)?worker\.[cm]?[jt]s$/;
const MAIN_FILE = /^(src\/)?(main|index)\.[cm]?[jt]s$/;

interface Script extends Unwatched {
  name: string;
  /** The name without the parts that say how it runs. */
  stem: string;
}

/** With `mayGuess`, a file's name can stand in for a missing script. */
export function fromNode(files: ProjectFiles, mayGuess: boolean): Finding {
  const folders = files.named('package.json').map((path) => posix.dirname(path));
  const members = folders
    .filter((folder) => folder !== '.')
    .map((folder) => fromScripts(folder, files));
  const own = fromScripts('.', files);
  const found = merge([own, ...members]);
  return found.workers.length > 0 || !mayGuess ? found : merge([found, fromFileNames(files)]);
}

function fromScripts(folder: string, files: ProjectFiles): Finding {
  const cwd = join(files.root, folder);
  const manifest = new Manifest(cwd);
  const scripts = manifest
    .scriptNames()
    .filter((name) => !CHORE.test(name))
    .map((name) => readScript(name, manifest))
    .filter(
      ({ command, remaining }) => remaining || lastingPrograms(command, cwd).some(runsProject),
    );
  const named = scripts.filter(({ name }) => WORKER_NAME.test(name));
  // A script that runs once, such as `worker:purge`, must not be run at each save.
  const sure = named.filter((script) => hadWatcher(script) || IS_WORKER.test(script.stem));
  const usesQueue = manifest
    .dependencies({ dev: true })
    .some((name) => QUEUE_LIBRARIES.includes(name));
  // With no script named like a worker, the usual script counts if anything speaks for it.
  const isLikely = (script: Script): boolean =>
    MAIN_SCRIPT.test(script.name) &&
    (usesQueue ||
      WORKER_NAME.test(`${folder}/${script.command}`) ||
      (folder === '.' && hadWatcher(script)));
  const best = (sure.length > 0 ? sure : scripts.filter(isLikely))
    .sort((a, b) => rankOf(b) - rankOf(a))
    .filter(({ stem }, at, all) => all.findIndex((each) => each.stem === stem) === at);
  const file = posix.join(folder, 'package.json');
  const notes = named
    .filter(({ stem }) => !best.some((each) => each.stem === stem))
    .map(({ name }) => `The script "${name}" in ${file} was left out. Add it if it keeps running.`);
  return merge([
    ...best.map((script) => fromScript(script, folder, files)),
    { workers: [], notes },
  ]);
}

function readScript(name: string, manifest: Manifest): Script {
  const unwatched = unwatch(manifest.script(name) ?? '', manifest.folder);
  // npm runs this script first, and it often builds what the worker needs.
  const earlier = manifest.script(`pre${name}`);
  return {
    ...unwatched,
    name,
    stem: name
      .split(/[^\w.]+/)
      .filter((part) => part && !MODE.test(part))
      .join('-'),
    command: earlier ? `${earlier} && ${unwatched.command}` : unwatched.command,
  };
}

function hadWatcher({ removed, remaining }: Script): boolean {
  return Boolean(removed ?? remaining);
}

function fromScript(script: Script, folder: string, files: ProjectFiles): Finding {
  const { command, stem, removed, remaining } = script;
  const source = `script "${script.name}" in ${posix.join(folder, 'package.json')}`;
  const nodemonConfig = posix.join(folder, 'nodemon.json');
  if (remaining === 'nodemon' && files.has(nodemonConfig)) {
    const note = `The ${source} leaves its command to nodemon's config, which reworker can run as it is: reworker --config ${nodemonConfig}`;
    return { workers: [], notes: [note] };
  }
  const member = folder === '.' ? '' : posix.basename(folder);
  const name = [...new Set([member, stem])].filter(Boolean).join('-') || 'worker';
  const notes = notesOnWatcher(name, script);
  if (removed === 'nodemon' && files.has(nodemonConfig))
    notes.push(
      `${nodemonConfig} was not copied. If "${name}" needs its "env" or "exec", add them.`,
    );
  if (RUNS_BUILT_CODE.test(String(command)))
    notes.push(
      `"${name}" runs built code. To have each save built, give it a "compiler", such as "tsc -w".`,
    );
  const origin = `the ${source}${describeRemoval(script)}`;
  return { workers: [{ name, keys: { ...keysFor(command), ...cwdKey(folder) }, origin }], notes };
}

/** `nest start` builds into dist, which would restart the worker again unless git ignores it. */
function keysFor(command: string | string[]): FoundWorker['keys'] {
  return /\bnest start\b/.test(String(command)) ? { command, ignore: 'dist' } : { command };
}

/** Whether the program runs the project's own code, unlike a bundler or `next dev`. */
function runsProject(program: Program): boolean {
  const { name, args, runtime, script, owner } = program;
  if (isQueueWorker(program) || (name === 'nest' && args[0] === 'start')) return true;
  if (/^(tsx|ts-node(-esm)?|vite-node|babel-node)$/.test(name)) return true;
  const isRuntime = runtime === 'node' || runtime === 'bun' || runtime === 'deno';
  return isRuntime && script !== undefined && (owner === undefined || owner === 'ts-node');
}

/** Of several scripts for one worker, the one that is used in development is the best. */
function rankOf({ name, removed }: Script): number {
  if (/prod|debug/.test(name)) return 0;
  return 1 + (removed ? 2 : 0) + (/dev|watch/.test(name) ? 1 : 0);
}

/** Without a script, only a file's usual name is left to go by. */
function fromFileNames(files: ProjectFiles): Finding {
  const imports = new RegExp(`["'](npm:)?(${QUEUE_LIBRARIES.join('|')})(@[\\w.^~]+)?["']`);
  const users = files.paths.filter((path) => SOURCE.test(path) && imports.test(files.text(path)));
  const entry =
    files.paths.find((path) => WORKER_FILE.test(path)) ??
    files.paths.find((path) => MAIN_FILE.test(path) && users.length > 0);
  if (!entry) {
    const note = `These files use a queue library, but it is not clear which one is the worker: ${users.slice(0, MAX_NAMED_FILES).join(', ')}.`;
    return { workers: [], notes: users.length > 0 ? [note] : [] };
  }
  const words = files.has('nest-cli.json')
    ? ['nest', 'start']
    : [interpreterFor(entry) ?? 'node', entry];
  return {
    workers: [{ name: 'worker', keys: keysFor(commandOf(words)), origin: entry }],
    notes: [`No script in package.json runs a worker, so ${entry} is a guess from its name.`],
  };
}
