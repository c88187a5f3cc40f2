import { existsSync, writeFileSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { findConfig } from '../../config/load.ts';
import { configLabel } from '../../config/plan.ts';
import { errorCode, ReworkerError, reasonOf } from '../../errors.ts';
import { firstProgram, outermostCommands } from '../../runtimes/command-line.ts';
import { localProgramFolders } from '../../runtimes/local-programs.ts';
import { adviceOnMissing } from '../../runtimes/missing-program.ts';
import { findInstalledPackage } from '../../runtimes/node-links.ts';
import { findProgram, shownLine } from '../../util/command.ts';
import { displayPath, foldersUpFrom, isInside, packageFile } from '../../util/paths.ts';
import { count, printable } from '../../util/text.ts';
import { discover } from './discover.ts';
import type { FoundWorker } from './finding.ts';

const FILE = 'reworker.json';
const SHELL_BUILTIN = /^(cd|export|set|source|\.|trap|wait)$|[^\w./-]/;

const NOTHING_FOUND = [
  'Found no worker here, and wrote nothing. reworker looks at a Procfile, a compose file, the',
  'scripts of package.json, and Python source that sets up Celery, RQ, Huey or Dramatiq.',
];
const EXAMPLE = [
  'One worker needs no config. Put "reworker --" before its command:',
  '  reworker -- celery -A shop worker',
  '',
  `For several, write a ${FILE} like this:`,
  '  {',
  '    "workers": {',
  '      "orders": { "command": "celery -A shop worker" },',
  '      "mail": { "command": "node mail/worker.js" }',
  '    }',
  '  }',
];

/** Writes a config for the project in `root`, and says what it has found. */
export async function init(root: string): Promise<void> {
  const existing = findConfig(root, true);
  if (existing) throw alreadyThere(configLabel(root, existing));
  const { workers, notes } = await discover(root);
  if (workers.length === 0) {
    print([NOTHING_FOUND, notesSection(notes), EXAMPLE]);
    process.exitCode = 1;
    return;
  }
  write(root, workers);
  print([
    [`Wrote ${FILE} with ${count(workers.length, 'worker')}:`, ...workers.flatMap(describe)],
    notesSection([...notes, ...notesOnPrograms(root, workers)]),
    [`Next, start your broker if it is not running, and type: ${ownCommand(root)}`],
  ]);
}

function describe({
  name,
  keys: { command, cwd, compiler },
  origin,
  isKept,
}: FoundWorker): string[] {
  const facts = [
    `from ${origin}`,
    cwd && `runs in ${cwd}`,
    compiler && `built by ${compiler}`,
    isKept && 'saves do not restart it',
  ];
  return [
    `  ${name}: ${typeof command === 'string' ? command : shownLine(command)}`,
    `    ${facts.filter(Boolean).join(' · ')}`,
  ];
}

function alreadyThere(label: string): ReworkerError {
  return new ReworkerError(
    `there is a config in ${label} already, so nothing was written. Edit it, or move it away and try again.`,
  );
}

function write(root: string, workers: FoundWorker[]): void {
  const keep = workers.flatMap(({ name, isKept }) => (isKept ? name : []));
  const config = {
    $schema: schemaAddress(root),
    ...(keep.length > 0 && { keep }),
    workers: Object.fromEntries(workers.map(({ name, keys }) => [name, keys])),
  };
  try {
    writeFileSync(join(root, FILE), `${JSON.stringify(config, null, 2)}\n`, { flag: 'wx' });
  } catch (error) {
    if (errorCode(error) === 'EEXIST') throw alreadyThere(FILE);
    throw new ReworkerError(`cannot write ${FILE}: ${reasonOf(error)}`, 2, error);
  }
}

/** A path inside the project also holds for the others who work on it, so one is preferred. */
function schemaAddress(root: string): string {
  const installed = foldersUpFrom(root)
    .map((folder) => join(folder, 'node_modules/reworker/dist/schema.json'))
    .find((path) => existsSync(path));
  const own = packageFile('dist/schema.json');
  if (!installed && !isInside(root, own)) return pathToFileURL(own).href;
  return displayPath(root, installed ?? own).replace(/^(?!\.\.\/)/, './');
}

/** Returns the words that start this reworker in the user's terminal. */
function ownCommand(root: string): string {
  if (process.env.UV_RUN_RECURSION_DEPTH) return 'uv run reworker';
  return findInstalledPackage('reworker', root) ? 'npx reworker' : 'reworker';
}

/** Names the programs that the workers would not find, or for which they would find another. */
function notesOnPrograms(root: string, workers: FoundWorker[]): string[] {
  const notes = workers.flatMap(({ keys: { command, cwd: folder = '.' } }) => {
    const cwd = resolve(root, folder);
    const local = { PATH: localProgramFolders(cwd).join(delimiter) };
    return outermostCommands(command).flatMap((words) => {
      const name = firstProgram(words);
      if (name === undefined || SHELL_BUILTIN.test(name)) return [];
      const [onPath, own] = [process.env, local].map((env) => findProgram(name, { cwd, env }));
      if (!onPath && !own) return `"${name}" is not on PATH. ${adviceOnMissing(name, cwd)}`;
      return onPath && own && !isInside(root, onPath) && onPath !== own
        ? `The "${name}" on your PATH is not the project's own. Put "npx" before it.`
        : [];
    });
  });
  return [...new Set(notes)];
}

function notesSection(notes: string[]): string[] {
  return notes.length > 0 ? ['Please check:', ...notes.map((note) => `  - ${note}`)] : [];
}

function print(sections: string[][]): void {
  const texts = sections.flatMap((lines) => lines.map(printable).join('\n') || []);
  process.stdout.write(`${texts.join('\n\n')}\n`);
}
