import { dirname, join, resolve } from 'node:path';
import { type AST, parseTOML } from 'toml-eslint-parser';
import {
  foldersUpFrom,
  namesIn,
  readOrNothing,
  realpathOrNothing,
  statOrNothing,
} from '../util/paths.ts';
import type { Link } from './link.ts';

/**
 * Matches a dependency's key, such as `dependencies.rates.path`. It leaves out `dev-dependencies`,
 * because Cargo does not build them into the worker.
 */
const DEPENDENCY_KEY =
  /^(?:(?:target\..+\.)?(?:build-)?dependencies|patch\..+)\.([^.]+)\.(path|workspace)$/;

/** The scalar values of a TOML file, each with its full dotted key. */
type Entries = [key: string, value: unknown][];
type ReadCargoToml = (folder: string) => Entries;

/**
 * Finds the crates that the Cargo.toml nearest to each folder depends on by `path`, directly or
 * through other such crates.
 */
export function cargoLinks(folders: string[]): Link[] {
  // Every crate needs its workspace's Cargo.toml, so parsed files are cached.
  const parsed = new Map<string, Entries>();
  const read: ReadCargoToml = (folder) => {
    const entries = parsed.get(folder) ?? entriesOf(folder);
    parsed.set(folder, entries);
    return entries;
  };
  const ownCrates = folders.flatMap((folder) => foldersUpFrom(folder).find(isCrate) ?? []);
  const crates = new Set(ownCrates.flatMap((folder) => [folder, ...membersOf(folder, read)]));
  const links: Link[] = [];
  for (const crate of crates) {
    for (const { name, folder } of dependenciesOf(crate, read)) {
      const path = realpathOrNothing(folder);
      if (path === undefined || crates.has(path) || !isCrate(path)) continue;
      crates.add(path);
      links.push({ name, path, kind: 'linked package', entryFolders: [] });
    }
  }
  return links;
}

export function isCargoWorkspace(folder: string, read: ReadCargoToml = entriesOf): boolean {
  return read(folder).some(([key]) => key.startsWith('workspace.'));
}

function dependenciesOf(crate: string, read: ReadCargoToml): { name: string; folder: string }[] {
  const root = foldersUpFrom(crate).find((folder) => isCargoWorkspace(folder, read)) ?? crate;
  const rootEntries = read(root);
  const patches = rootEntries.filter(([key]) => key.startsWith('patch.'));
  const pathDependencies = (entries: Entries, from: string): { name: string; folder: string }[] =>
    entries.flatMap(([key, value]) => {
      const [, name = '', field] = DEPENDENCY_KEY.exec(key) ?? [];
      if (field === 'path') return { name, folder: resolve(from, String(value)) };
      const shared =
        field && rootEntries.find(([each]) => each === `workspace.dependencies.${name}.path`);
      return shared ? { name, folder: resolve(root, String(shared[1])) } : [];
    });
  return [...pathDependencies(read(crate), crate), ...pathDependencies(patches, root)];
}

/** Lists a workspace's members, because a command that starts at its root may run any of them. */
function membersOf(folder: string, read: ReadCargoToml): string[] {
  return read(folder).flatMap(([key, value]) => {
    if (key !== 'workspace.members') return [];
    const path = resolve(folder, String(value));
    return path.endsWith('*')
      ? namesIn(dirname(path)).map((name) => join(dirname(path), name))
      : path;
  });
}

function isCrate(folder: string): boolean {
  return statOrNothing(join(folder, 'Cargo.toml')) !== undefined;
}

function entriesOf(folder: string): Entries {
  const text = readOrNothing(join(folder, 'Cargo.toml'));
  try {
    const nodes = text === undefined ? [] : parseTOML(text, { tomlVersion: 'latest' }).body[0].body;
    return nodes.flatMap((node) => flatten([], node));
  } catch {
    // A broken Cargo.toml is for Cargo to report.
    return [];
  }
}

function flatten(
  key: string[],
  node: AST.TOMLTable | AST.TOMLKeyValue | AST.TOMLContentNode,
): Entries {
  const inner =
    'key' in node
      ? [...key, ...node.key.keys.map((part) => ('name' in part ? part.name : part.value))]
      : key;
  if (node.type === 'TOMLValue') return [[key.join('.'), node.value]];
  if (node.type === 'TOMLKeyValue') return flatten(inner, node.value);
  return (node.type === 'TOMLArray' ? node.elements : node.body).flatMap((each) =>
    flatten(inner, each),
  );
}
