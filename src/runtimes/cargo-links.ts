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

/** A dependency's key, such as `dependencies.rates.path`. Those of `dev-dependencies` are not built into the worker. */
const DEPENDENCY =
  /^(?:(?:target\..+\.)?(?:build-)?dependencies|patch\..+)\.([^.]+)\.(path|workspace)$/;

/** A TOML file's plain values, each with its whole key. */
type Entries = [key: string, value: unknown][];
type Read = (folder: string) => Entries;

/** The crates that these folders' Cargo.toml names by a `path`, and theirs in turn. */
export function cargoLinks(folders: string[]): Link[] {
  // Every crate asks for its workspace's Cargo.toml, which is parsed only once.
  const parsed = new Map<string, Entries>();
  const read: Read = (folder) => {
    const entries = parsed.get(folder) ?? entriesOf(folder);
    parsed.set(folder, entries);
    return entries;
  };
  const own = folders.flatMap((folder) => foldersUpFrom(folder).find(isCrate) ?? []);
  const crates = new Set(own.flatMap((folder) => [folder, ...membersOf(folder, read)]));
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

export function isCargoWorkspace(folder: string, read: Read = entriesOf): boolean {
  return read(folder).some(([key]) => key.startsWith('workspace.'));
}

function dependenciesOf(crate: string, read: Read): { name: string; folder: string }[] {
  const root = foldersUpFrom(crate).find((folder) => isCargoWorkspace(folder, read)) ?? crate;
  const ofRoot = read(root);
  const patches = ofRoot.filter(([key]) => key.startsWith('patch.'));
  const named = (entries: Entries, from: string): { name: string; folder: string }[] =>
    entries.flatMap(([key, value]) => {
      const [, name = '', field] = DEPENDENCY.exec(key) ?? [];
      if (field === 'path') return { name, folder: resolve(from, String(value)) };
      const shared =
        field && ofRoot.find(([each]) => each === `workspace.dependencies.${name}.path`);
      return shared ? { name, folder: resolve(root, String(shared[1])) } : [];
    });
  return [...named(read(crate), crate), ...named(patches, root)];
}

/** At the root of a workspace, the command may run any member. */
function membersOf(folder: string, read: Read): string[] {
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
