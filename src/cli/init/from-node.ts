// Finds the workers of a Node project, or of each package in a workspace.
import { join, posix } from 'node:path';
import { interpreterFor } from '../../runtimes/invocation.ts';
import { ROWS } from '../../runtimes/known-programs.ts';
import { Manifest } from '../../runtimes/manifest.ts';
import type { Program } from '../../runtimes/programs.ts';
import { commandOf, cwdKey, type Finding, type FoundWorker, merge, notesOnly } from './finding.ts';
import { isQueueWorker, lastingPrograms, WORKER_NAME } from './programs.ts';
import type { ProjectFiles } from './project-files.ts';
import { keysForScript, NEST } from './script-keys.ts';
import { describeRemoval, type Unwatched, unwatch } from './unwatch.ts';

const LIBRARIES = ROWS.flatMap(({ libraries }) => libraries?.node ?? []);
const QUEUE_LIBRARIES = LIBRARIES.map(({ name }) => name);
/** A script with one of these words in its name does a chore, and ends. */
const CHORE = /^(pre|post)(dev|start|work)|(^|[^a-z])(test|e2e|build|bundle|lint|deploy)/i;
/** Any further word may be a verb, as in `stop-workers`, so only these names are certain. */
const PLAINLY_WORKER = /^(worker|consumer|processor|queue|job)s?$/i;
/** These parts of a script's name say how it runs, so `worker` and `dev:worker` are one worker. */
const MODE = /^(dev|develop|development|start|watch|prod|production|debug|local|run|serve)$/;
const MAIN_SCRIPT = /^(dev|start|watch|develop|(start|dev):(dev|watch))$/;
const MAX_NAMED_FILES = 5;
const SOURCE = /\.[cm]?[jt]s$/;
const WORKER_FILE = /^(src\/)?worker\.[cm]?[jt]s$/;
const MAIN_FILE = /^(src\/)?(main|index)\.[cm]?[jt]s$/;

interface Script extends Unwatched {
  name: string;
  /** The name without the parts that say how it runs. */
  stem: string;
}

/** With `goesByFileNames`, a file such as worker.js is taken even if no script runs it. */
export function fromNode(files: ProjectFiles, goesByFileNames: boolean): Finding {
  const folders = new Set(['.', ...files.named('package.json').map((path) => posix.dirname(path))]);
  const scripts = merge([...folders].map((folder) => fromScripts(folder, files)));
  const found = goesByFileNames ? merge([scripts, fromFileNames(files, scripts.workers)]) : scripts;
  return merge([found, notesOnly(...notesOnHandler(found.workers, files))]);
}

function fromScripts(folder: string, files: ProjectFiles): Finding {
  const cwd = join(files.root, folder);
  const manifest = new Manifest(cwd);
  const all = manifest
    .scriptNames()
    .filter((name) => !CHORE.test(name))
    .map((name) => readScript(name, manifest));
  const scripts = all.filter(
    ({ command, remaining }) => remaining || lastingPrograms(command, cwd).some(runsProject),
  );
  const named = scripts.filter(({ name }) => WORKER_NAME.test(name));
  // A script that is meant to run once, such as `worker:purge`, must not be run at each save.
  const lasting = named.filter((script) => hadWatcher(script) || PLAINLY_WORKER.test(script.stem));
  const usesQueue = manifest
    .dependencies({ dev: true })
    .some((name) => QUEUE_LIBRARIES.includes(name));
  // With no script named like a worker, the usual script counts if anything speaks for it.
  const isLikely = (script: Script): boolean =>
    MAIN_SCRIPT.test(script.name) &&
    (usesQueue ||
      WORKER_NAME.test(`${folder}/${script.command}`) ||
      (folder === '.' && hadWatcher(script)));
  const best = (lasting.length > 0 ? lasting : scripts.filter(isLikely))
    .sort((a, b) => rankOf(b) - rankOf(a))
    .filter(({ stem }, at, sorted) => sorted.findIndex((each) => each.stem === stem) === at);

  const file = posix.join(folder, 'package.json');
  const leftOut = named.filter(({ stem }) => !best.some((each) => each.stem === stem));
  const combined = all.filter(({ command }) => /^concurrently .*worker/i.test(command));
  return merge([
    ...best.map((script) => fromScript(script, manifest, folder)),
    notesOnly(
      ...leftOut.map(
        ({ name }) => `The script "${name}" in ${file} was left out. Add it if it keeps running.`,
      ),
      ...combined.map(
        ({ name }) =>
          `The script "${name}" in ${file} runs several commands, and was left out. Give each command a worker of its own.`,
      ),
    ),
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

function fromScript(script: Script, manifest: Manifest, folder: string): Finding {
  const source = `script "${script.name}" in ${posix.join(folder, 'package.json')}`;
  const member = folder === '.' ? '' : posix.basename(folder);
  const isGuess = !WORKER_NAME.test(`${folder}/${script.name}/${script.command}`);
  const name =
    [...new Set([member, script.stem])].filter(Boolean).join('-') || (isGuess ? 'app' : 'worker');
  const { keys, notes } = keysForScript(name, script, manifest);
  if (isGuess)
    notes.push(
      `Nothing names the ${source} as a worker, so it is a guess. Remove "${name}" if it is only a server.`,
    );
  const origin = `the ${source}${describeRemoval(script)}`;
  return { workers: [{ name, keys: { ...keys, ...cwdKey(folder) }, origin }], notes };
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

/** Without a script, only a file's usual name is left to go by. `found` has those with a script. */
function fromFileNames(files: ProjectFiles, found: FoundWorker[]): Finding {
  if (found.some(({ origin, keys }) => WORKER_NAME.test(`${origin} ${keys.command}`)))
    return notesOnly();
  const imports = new RegExp(`["'](npm:)?(${QUEUE_LIBRARIES.join('|')})(@[\\w.^~]+)?["']`);
  const users = files.paths.filter(
    (path) => found.length === 0 && SOURCE.test(path) && imports.test(files.text(path)),
  );
  const entry =
    files.paths.find((path) => WORKER_FILE.test(path)) ??
    files.paths.find((path) => MAIN_FILE.test(path) && users.length > 0);
  if (!entry) {
    const note = `These files use a queue library, but it is not clear which one is the worker: ${users.slice(0, MAX_NAMED_FILES).join(', ')}.`;
    return users.length > 0 ? notesOnly(note) : notesOnly();
  }
  const isNest = files.has('nest-cli.json') && MAIN_FILE.test(entry);
  const keys = isNest ? NEST : { command: commandOf([interpreterFor(entry) ?? 'node', entry]) };
  return {
    workers: [{ name: 'worker', keys, origin: entry }],
    notes: [`${entry} is a guess from its name. Add any flags that it needs to its command.`],
  };
}

/** Without a handler, the first save would cut off a job before reworker could warn of it. */
function notesOnHandler(workers: FoundWorker[], files: ProjectFiles): string[] {
  const dependencies = workers.flatMap(({ keys: { cwd = '.' } }) =>
    new Manifest(join(files.root, cwd)).dependencies({ dev: true }),
  );
  const library = LIBRARIES.find(({ name, handler }) => handler && dependencies.includes(name));
  const hasHandler = (path: string): boolean =>
    SOURCE.test(path) && /SIGTERM|enableShutdownHooks/.test(files.text(path));
  if (!library || files.paths.some(hasHandler)) return [];
  return [
    `No file handles SIGTERM, and ${library.name} does not either, so a restart would cut off the current job. Add: process.on('SIGTERM', ${library.handler})${library.alsoNeeds ? `, and ${library.alsoNeeds}` : ''}`,
  ];
}
