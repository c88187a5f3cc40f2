// Finds the "sites" where a command's libraries are installed, and reads the "receipts" there: the
// files that a package manager writes when it has finished an install.
import { homedir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { findProgram, type Launch, nestedWordsOf } from '../util/command.ts';
import { entriesIn, foldersUpFrom, namesIn, readOrNothing, statOrNothing } from '../util/paths.ts';
import { sha1 } from '../util/sha1.ts';
import { soleRuntime } from './sole-runtime.ts';

/**
 * The receipts of each kind of site. The key is the folder or file that messages name as the site,
 * and `''` means that this file is its own receipt. pnpm's `.modules.yaml` contains a timestamp, so
 * it shows that an install has run, but not whether anything has changed.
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
const TIMESTAMPED_RECEIPT = /\.modules\.yaml$/;

/** A place that packages are installed into. */
export interface Site {
  path: string;
  /** The paths of its receipts. A Python site has no fixed list, since each package has its own. */
  receipts?: string[];
}

/** Lists the existing sites of every runtime that the command may run on. */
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

/**
 * Returns a value that is cheap to compute and differs after an install. For a Python site it is
 * the site's own modification time, because every install creates a folder there.
 */
export function stampOf({ path, receipts = [path] }: Site): string {
  return receipts.map((each) => statOrNothing(each)?.mtimeMs).join();
}

/** Maps the path of each of the site's receipts to the time when it was written. */
export function receiptsOf({ path, receipts }: Site): Map<string, number> {
  // pip and uv write an INSTALLER file for each package, once its files are in place. A name that
  // begins with `~` belongs to a package that pip is removing.
  const packageReceipts = (): string[] =>
    namesIn(path).flatMap((name) =>
      /^[^~].*\.dist-info$/.test(name) ? join(path, name, 'INSTALLER') : [],
    );
  const times = (receipts ?? packageReceipts()).map(
    (each) => [each, statOrNothing(each)?.mtimeMs ?? 0] as const,
  );
  return new Map(times.filter(([, time]) => time > 0));
}

/**
 * Returns when the newest folder in a Python site was created, or 0 for any other site. If every
 * receipt is older than that, a package is still being unpacked.
 */
export function newestFolderOf({ path, receipts }: Site): number {
  const folders = receipts
    ? []
    : entriesIn(path).filter((each) => each.isDirectory() && each.name !== '__pycache__');
  return Math.max(
    0,
    ...folders.map(({ name }) => statOrNothing(join(path, name))?.birthtimeMs ?? 0),
  );
}

/**
 * Whether this receipt is rewritten even by an install that changes nothing. pip rewrites one only
 * for a package that comes from a folder or a URL.
 */
export function isOftenRewritten(receipt: string): boolean {
  return (
    basename(receipt) !== 'INSTALLER' ||
    statOrNothing(join(receipt, '../direct_url.json')) !== undefined
  );
}

/**
 * Returns a hash of what the receipt records, which stays the same if an install changes nothing.
 */
export function contentOf(receipt: string): string {
  const path = basename(receipt) === 'INSTALLER' ? join(receipt, '../RECORD') : receipt;
  return TIMESTAMPED_RECEIPT.test(path) ? '' : sha1(readOrNothing(path) ?? '');
}

/**
 * Lists the site-packages folders of every Python environment that the command may use. Some of
 * them may not exist.
 */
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

/**
 * Lists the extra places that pip installs into outside a virtualenv: the user's own site and, on
 * Debian, `dist-packages`.
 */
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
  // The empty version is for Windows, where site-packages lies directly in `lib`.
  return [...versions, ''].map((version) => join(prefix, 'lib', version, name));
}
