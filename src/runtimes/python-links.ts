import { homedir } from 'node:os';
import { basename, delimiter, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Launch } from '../util/command.ts';
import {
  foldersUpFrom,
  isInside,
  namesIn,
  readOrNothing,
  realpathOrNothing,
  statOrNothing,
} from '../util/paths.ts';
import { sitePackages } from './installs.ts';
import type { Link } from './link.ts';
import { asRecord, readRecord } from './manifest.ts';
import { normalise, pythonProject } from './python-manifest.ts';

const LIBRARY_FOLDER = /(^|[\\/])(site-packages|dist-packages|node_modules)([\\/]|$)/;

/**
 * Finds the editable installs in the command's Python environments. In an environment outside the
 * project, those that the project does not depend on are marked `isUnrelated`, or are left out if
 * uv manages the environment.
 */
export function editableLinks(launch: Launch, otherPrefixes: string[]): Link[] {
  const sites = new Set(
    sitePackages(launch, otherPrefixes).flatMap((site) => realpathOrNothing(site) ?? []),
  );
  return [...sites].flatMap((site) => editablesFor(launch.cwd, site));
}

/**
 * Finds the source folders in these values of PYTHONPATH. It leaves out a folder that contains
 * installed libraries, and one that is too broad to watch: the home folder and those above it.
 */
export function pythonPathLinks(values: string[], cwd: string): Link[] {
  return values
    .flatMap((value) => value.split(delimiter).filter(Boolean))
    .flatMap((entry) =>
      folderOrNothing(resolve(cwd, entry.replace(/^\$(PWD\b|\{PWD}|\(pwd\))/, '.'))),
    )
    .filter((path) => !LIBRARY_FOLDER.test(path) && !isInside(path, homedir()))
    .filter(
      (path) => !namesIn(path).some((name) => name.endsWith('.dist-info') || name === 'os.py'),
    )
    .map((path) => ({
      name: basename(path),
      path,
      kind: 'folder on PYTHONPATH',
      entryFolders: [],
    }));
}

function editablesFor(cwd: string, site: string): Link[] {
  const editables = namesIn(site).flatMap((entry) => editablesOf(site, entry));
  if (editables.length === 0) return [];
  const { folder: project, words = [] } = pythonProject(cwd) ?? {};
  if (project === undefined || isInside(project, site)) return editables;
  const wanted = withRequirements(words, site);
  const isWanted = ({ name, path }: Link): boolean =>
    isInside(project, path) || [name, basename(path)].some((each) => wanted.has(normalise(each)));
  // uv installs only what is declared, so any other editable install in its environment must belong
  // to another member of the workspace.
  const isManagedByUv = foldersUpFrom(project).some(
    (folder) => isInside(folder, site) && statOrNothing(join(folder, 'uv.lock')),
  );
  if (isManagedByUv) return editables.filter(isWanted);
  return editables.map((link) => (isWanted(link) ? link : { ...link, isUnrelated: true }));
}

function editablesOf(site: string, entry: string): Link[] {
  const name = entry.replace(/-[^-]*\.dist-info$|\.egg-link$/, '');
  const paths = entry.endsWith('.egg-link')
    ? linesOf(join(site, entry)).slice(0, 1)
    : sourceFolders(site, entry);
  return paths
    .flatMap((path) => folderOrNothing(resolve(site, path)))
    .map((path) => ({ name, path, kind: 'editable install', entryFolders: [] }));
}

/**
 * Returns the folders that an editable install's .pth files put on sys.path. If the install uses an
 * import hook instead, returns its whole project folder.
 */
function sourceFolders(site: string, entry: string): string[] {
  if (!entry.endsWith('.dist-info')) return [];
  const { url, dir_info: info } = readRecord(join(site, entry, 'direct_url.json'));
  if (asRecord(info).editable !== true || typeof url !== 'string' || !url.startsWith('file:///'))
    return [];
  const paths = linesOf(join(site, entry, 'RECORD'))
    .flatMap((line) => /^[^,/]+\.pth(?=,)/.exec(line) ?? [])
    .flatMap((file) => linesOf(join(site, file)))
    .filter((line) => !/^(#|import\s)/.test(line));
  // setuptools' strict mode points at a tree of links in `build`, which is not where the source is
  // edited, so the project folder is used then too.
  return paths.length > 0 && !paths.some((path) => path.includes('__editable__'))
    ? paths
    : [fileURLToPath(url)];
}

function withRequirements(names: string[], site: string): Set<string> {
  const infos = namesIn(site).filter((entry) => entry.endsWith('.dist-info'));
  const infoOf = new Map(
    infos.map((entry) => [normalise(entry.replace(/-[^-]*\.dist-info$/, '')), entry]),
  );
  const wanted = new Set(names.map(normalise));
  for (const name of wanted) {
    const info = infoOf.get(name);
    const metadata = (info && readOrNothing(join(site, info, 'METADATA'))) ?? '';
    for (const [required] of metadata.matchAll(/(?<=^Requires-Dist: )[\w.-]+/gm))
      wanted.add(normalise(required));
  }
  return wanted;
}

function linesOf(path: string): string[] {
  return (readOrNothing(path) ?? '').split(/\r?\n/).filter(Boolean);
}

function folderOrNothing(path: string): string[] {
  const real = realpathOrNothing(path);
  return real !== undefined && dirname(real) !== real && statOrNothing(real)?.isDirectory()
    ? [real]
    : [];
}
