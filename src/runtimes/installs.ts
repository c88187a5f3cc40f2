// Finds where a command's libraries are installed, and reads the receipts that package managers leave there.
import { homedir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { findProgram, type Launch, nestedWordsOf } from '../util/command.ts';
import { entriesIn, foldersUpFrom, namesIn, readOrNothing, statOrNothing } from '../util/paths.ts';
import { sha1 } from '../util/sha1.ts';
import { soleRuntime } from './sole-runtime.ts';

/**
 * The files that are written when an install ends, by the folder or file that stands for the install in messages.
 * pnpm's `.modules.yaml` holds the time, so it shows only that an install has run, and not what it has done.
 */
const RECEIPTS = {
  node: {
    node_modules: [
      '.package-lock.json',
      '.pnpm/lock.yaml',
      '.modules.yaml',
      '.yarn-integrity',
      '.yarn-state.yml',
    ],
    'bun.lock': [''],
    'bun.lockb': [''],
  },
  other: { 'Gemfile.lock': [''], vendor: ['composer/installed.json'] },
};
const HOLDS_THE_TIME = /\.modules\.yaml$/;

/** A place that packages are installed into. */
export interface Site {
  path: string;
  /** Absent for Python, which has a receipt for each package. */
  receipts?: string[];
}

/** The sites that exist now, of the runtimes that the command may run on. */
export function sitesOf(launch: Launch, otherPrefixes: string[]): Site[] {
  const runtime = soleRuntime(launch);
  const tables = { ...(runtime !== 'python' && RECEIPTS.node), ...(!runtime && RECEIPTS.other) };
  const withReceipts = foldersUpFrom(launch.cwd).flatMap((folder) =>
    Object.entries(tables).map(([name, receipts]) => ({
      path: join(folder, name),
      receipts: receipts.map((receipt) => join(folder, name, receipt)),
    })),
  );
  const python = [
    ...(runtime === 'node' ? [] : sitePackages(launch, otherPrefixes)),
    ...(runtime === 'python' ? systemSites(launch) : []),
  ];
  return [...withReceipts, ...python.map((path) => ({ path }))].filter(({ path }) =>
    statOrNothing(path),
  );
}

/** Differs after an install, and costs little. Every install makes a folder in a Python site, which changes its time. */
export function stampOf({ path, receipts = [path] }: Site): string {
  return receipts.map((each) => statOrNothing(each)?.mtimeMs).join();
}

/** When each of the site's receipts was written, by its path. */
export function receiptsOf({ path, receipts }: Site): Map<string, number> {
  // pip and uv write one for each package, once its files are in place. pip puts a ~ before what it is removing.
  const ofPackages = (): string[] =>
    namesIn(path).flatMap((name) =>
      /^[^~].*\.dist-info$/.test(name) ? join(path, name, 'INSTALLER') : [],
    );
  const times = (receipts ?? ofPackages()).map(
    (each) => [each, statOrNothing(each)?.mtimeMs ?? 0] as const,
  );
  return new Map(times.filter(([, time]) => time > 0));
}

/** When the newest folder in a Python site was made. If no receipt is as new, a package is still being unpacked. */
export function newestFolderOf({ path, receipts }: Site): number {
  const folders = receipts
    ? []
    : entriesIn(path).filter((each) => each.isDirectory() && each.name !== '__pycache__');
  return Math.max(
    0,
    ...folders.map(({ name }) => statOrNothing(join(path, name))?.birthtimeMs ?? 0),
  );
}

/** Whether an install that changes nothing writes this receipt too. pip does that only for a package from a folder or a URL. */
export function isOftenRewritten(receipt: string): boolean {
  return (
    basename(receipt) !== 'INSTALLER' ||
    statOrNothing(join(receipt, '../direct_url.json')) !== undefined
  );
}

/** Stays the same if an install has changed nothing. */
export function contentOf(receipt: string): string {
  const path = basename(receipt) === 'INSTALLER' ? join(receipt, '../RECORD') : receipt;
  return HOLDS_THE_TIME.test(path) ? '' : sha1(readOrNothing(path) ?? '');
}

/** Of every Python environment that the command may use. Some may not exist. */
export function sitePackages(launch: Launch, otherPrefixes: string[] = []): string[] {
  const prefixes = new Set([
    ...otherPrefixes,
    ...prefixesOf(['python3', ...nestedWordsOf(launch.command)], launch),
    ...['VIRTUAL_ENV', 'CONDA_PREFIX', 'UV_PROJECT_ENVIRONMENT'].flatMap(
      (name) => launch.env[name] || [],
    ),
    ...foldersUpFrom(launch.cwd).flatMap((folder) => [join(folder, '.venv'), join(folder, 'venv')]),
  ]);
  return [...prefixes].flatMap((prefix) => sitesUnder(prefix, 'site-packages'));
}

/** Outside a virtualenv, pip installs into the user's own site, and on Debian into `dist-packages`. */
function systemSites(launch: Launch): string[] {
  const prefixes = prefixesOf(nestedWordsOf(launch.command), launch);
  if (prefixes.some((prefix) => statOrNothing(join(prefix, 'pyvenv.cfg')))) return [];
  const userBase = launch.env.PYTHONUSERBASE || join(launch.env.HOME ?? homedir(), '.local');
  return [
    ...sitesUnder(userBase, 'site-packages'),
    ...prefixes
      .flatMap((prefix) => [prefix, join(prefix, 'local')])
      .flatMap((each) => sitesUnder(each, 'dist-packages')),
  ];
}

function prefixesOf(words: string[], launch: Launch): string[] {
  return words
    .flatMap((word) => findProgram(word, launch) ?? [])
    .map((program) => dirname(dirname(program)));
}

function sitesUnder(prefix: string, name: string): string[] {
  const versions = namesIn(join(prefix, 'lib')).filter((each) => /^(python|pypy)/.test(each));
  // Windows has no folder for the version.
  return [...versions, ''].map((version) => join(prefix, 'lib', version, name));
}
