import { join } from 'node:path';
import { foldersUpFrom, namesIn, readOrNothing, statOrNothing } from '../util/paths.ts';
import { isCargoWorkspace } from './cargo-links.ts';
import { readRecord } from './manifest.ts';

const SHARED_SETTINGS = /^(tsconfig.*\.json|package\.json|pyproject\.toml|Cargo\.toml|go\.work)$/;
const ENV_FILE = /^\.env(\.(?!example$|sample$|template$)[\w.-]*\w)?$/;

/**
 * Finds the nearest folder above `cwd` that is the root of an npm, pnpm, Yarn, Bun, uv, Cargo or Go
 * workspace. Returns undefined if `cwd` is such a root itself.
 */
export function workspaceRoot(cwd: string): string | undefined {
  for (const folder of foldersUpFrom(cwd)) {
    if (isRoot(folder)) return folder === cwd ? undefined : folder;
    // The search ends at the top of the git repository, since a workspace does not span two.
    if (statOrNothing(join(folder, '.git'))) return undefined;
  }
  return undefined;
}

/** Lists the files in a workspace's root that its members read too. */
export function sharedFiles(root: string): string[] {
  const names = namesIn(root).filter((name) => SHARED_SETTINGS.test(name) || isEnvFileName(name));
  return [...new Set(['.env', '.env.local', ...names])].map((name) => join(root, name));
}

export function isEnvFileName(name: string): boolean {
  return ENV_FILE.test(name);
}

function isRoot(folder: string): boolean {
  return (
    ['pnpm-workspace.yaml', 'go.work'].some((name) => statOrNothing(join(folder, name))) ||
    readRecord(join(folder, 'package.json')).workspaces !== undefined ||
    /^\[tool\.uv\.workspace]/m.test(readOrNothing(join(folder, 'pyproject.toml')) ?? '') ||
    isCargoWorkspace(folder)
  );
}
