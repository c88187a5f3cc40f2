import { dirname, join, resolve, sep } from 'node:path';
import { entriesIn, foldersUpFrom, isInside, namesIn, realpathOrNothing } from '../util/paths.ts';
import type { Link } from './link.ts';
import { Manifest } from './manifest.ts';

const PICKS_MEMBER = /^(-w|--workspace|workspace|-F|--filter|-C|--dir|--cwd|--prefix)$/;

/** The linked dependencies of the packages that these folders lie in, and theirs in turn. */
export function nodeLinks(folders: string[]): Link[] {
  const projects = folders.flatMap((folder) => Manifest.nearest(folder) ?? []);
  const seen = new Set(projects.map(({ folder }) => folder));
  const links: Link[] = [];
  const follow = (from: string, names: string[]): void => {
    for (const name of names) {
      const path = installed(name, from);
      if (path === undefined || seen.has(path) || isInstalledCopy(path)) continue;
      seen.add(path);
      const manifest = new Manifest(path);
      links.push({ name, path, kind: 'linked package', entryFolders: entryFolders(manifest) });
      follow(path, manifest.dependencies({ dev: false }));
    }
  };
  for (const project of projects) {
    follow(project.folder, [...project.dependencies({ dev: true }), ...unlisted(project.folder)]);
  }
  return links;
}

/** The folders that the `imports` of these folders' package.json lead to, such as `#db/*`. */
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

/** The packages below a folder that these words name, by name or path, as in `pnpm --filter worker start`. */
export function membersNamed(words: string[], cwd: string): string[] {
  const flags = words.flatMap((word) => word.split('='));
  const values = flags
    .filter((_, index) => PICKS_MEMBER.test(flags[index - 1] ?? ''))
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

/** Where the package of that name really lies. */
export function installed(name: string, from: string): string | undefined {
  for (const folder of foldersUpFrom(from)) {
    const path = realpathOrNothing(join(folder, 'node_modules', name));
    if (path !== undefined) return path;
  }
  return undefined;
}

/** pnpm's and Bun's copies are links too, but into a node_modules. */
function isInstalledCopy(path: string): boolean {
  return path.split(sep).includes('node_modules');
}

/** `npm link` leaves package.json alone. A link to a folder inside the project is a workspace's, and needs listing. */
function unlisted(project: string): string[] {
  const modules = join(project, 'node_modules');
  const real = realpathOrNothing(modules);
  // A node_modules that is a link itself makes all in it look linked.
  if (real !== modules) return [];
  // Only a link can lead out of the project, and resolving every entry would slow each restart.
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
    // `"main": "dist"` names a folder.
    return foldersUpFrom(/\.[^./\\]+$/.test(path) ? dirname(path) : path);
  });
  const isBelow = (folder: string): boolean =>
    folder !== manifest.folder && isInside(manifest.folder, folder);
  return [...new Set(folders)].filter((folder) => isBelow(folder) && !isInstalledCopy(folder));
}
