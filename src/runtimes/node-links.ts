import { dirname, join, resolve, sep } from 'node:path';
import { entriesIn, foldersUpFrom, isInside, namesIn, realpathOrNothing } from '../util/paths.ts';
import type { Link } from './link.ts';
import { Manifest } from './manifest.ts';

const MEMBER_FLAG = /^(-w|--workspace|workspace|-F|--filter|-C|--dir|--cwd|--prefix)$/;

/**
 * Finds the linked dependencies, direct and indirect, of the packages that contain these folders.
 */
export function nodeLinks(folders: string[]): Link[] {
  const projects = folders.flatMap((folder) => Manifest.nearest(folder) ?? []);
  const seen = new Set(projects.map(({ folder }) => folder));
  const links: Link[] = [];
  const follow = (from: string, names: string[]): void => {
    for (const name of names) {
      const path = findInstalledPackage(name, from);
      if (path === undefined || seen.has(path) || isInstalledCopy(path)) continue;
      seen.add(path);
      const manifest = new Manifest(path);
      links.push({ name, path, kind: 'linked package', entryFolders: entryFolders(manifest) });
      follow(path, manifest.dependencies({ dev: false }));
    }
  };
  for (const project of projects) {
    follow(project.folder, [
      ...project.dependencies({ dev: true }),
      ...undeclaredLinks(project.folder),
    ]);
  }
  return links;
}

/**
 * Finds the folders that `imports` aliases such as `#db/*` point to, in the package.json nearest to
 * each folder.
 */
export function importLinks(folders: string[]): Link[] {
  return folders
    .flatMap((folder) => Manifest.nearest(folder) ?? [])
    .flatMap((manifest) =>
      manifest.imports().map(({ name, target }): Link => {
        const path = dirname(resolve(manifest.folder, target.replace(/\*.*/, '_')));
        return { name, path, kind: 'folder in the imports of package.json', entryFolders: [] };
      }),
    );
}

/**
 * Finds the workspace members that a command selects by name or by path, as in
 * `pnpm --filter worker start`. A name is looked for up to two levels below `cwd`.
 */
export function membersNamed(words: string[], cwd: string): string[] {
  const flags = words.flatMap((word) => word.split('='));
  const values = flags
    .filter((_, index) => MEMBER_FLAG.test(flags[index - 1] ?? ''))
    .map((value) => value.replace(/\.{3}$/, ''));
  if (values.length === 0) return [];
  const below = (folder: string): string[] =>
    namesIn(folder).flatMap((name) =>
      name === 'node_modules' || name.startsWith('.') ? [] : join(folder, name),
    );
  const isNamed = (folder: string): boolean => {
    const { name = '' } = new Manifest(folder);
    return values.some((value) => name === value || name.endsWith(`/${value}`));
  };
  const byPath = values
    .map((value) => resolve(cwd, value))
    .filter((folder) => Manifest.nearest(folder)?.folder === folder);
  return [
    ...byPath,
    ...below(cwd)
      .flatMap((folder) => [folder, ...below(folder)])
      .filter(isNamed),
  ];
}

/**
 * Returns the real path of the package that Node would find under this name from the folder `from`.
 */
export function findInstalledPackage(name: string, from: string): string | undefined {
  for (const folder of foldersUpFrom(from)) {
    const path = realpathOrNothing(join(folder, 'node_modules', name));
    if (path !== undefined) return path;
  }
  return undefined;
}

/**
 * pnpm and Bun use symlinks for ordinary installs too, but those lead into a node_modules folder.
 */
function isInstalledCopy(path: string): boolean {
  return path.split(sep).includes('node_modules');
}

/**
 * Lists the symlinks in node_modules that lead out of the project, because `npm link` does not add
 * them to package.json. A symlink to a folder inside the project is a workspace member, which
 * counts only if it is declared as a dependency.
 */
function undeclaredLinks(project: string): string[] {
  const modules = join(project, 'node_modules');
  const real = realpathOrNothing(modules);
  // If node_modules is itself a symlink, every package in it would look linked.
  if (real !== modules) return [];
  // Only a symlink can lead out of the project, and resolving every entry would slow each restart.
  const candidates = entriesIn(modules).flatMap((entry) => {
    if (!entry.name.startsWith('@')) return entry.isSymbolicLink() ? entry.name : [];
    return entriesIn(join(modules, entry.name))
      .filter((each) => entry.isSymbolicLink() || each.isSymbolicLink())
      .map((each) => `${entry.name}/${each.name}`);
  });
  return candidates.filter(
    (name) =>
      !name.startsWith('.') &&
      !isInside(project, realpathOrNothing(join(modules, name)) ?? project),
  );
}

function entryFolders(manifest: Manifest): string[] {
  const folders = manifest.entries().flatMap((entry) => {
    const path = resolve(manifest.folder, entry.replace(/\*.*/, '_._'));
    // An entry without an extension, such as `"main": "dist"`, names a folder.
    return foldersUpFrom(/\.[^./\\]+$/.test(path) ? dirname(path) : path);
  });
  const isBelow = (folder: string): boolean =>
    folder !== manifest.folder && isInside(manifest.folder, folder);
  return [...new Set(folders)].filter((folder) => isBelow(folder) && !isInstalledCopy(folder));
}
