import { join } from 'node:path';
import { displayPath, foldersUpFrom, statOrNothing } from '../util/paths.ts';
import { Manifest } from './manifest.ts';
import { besideWheel, inEnvironment } from './python.ts';
import { pythonProject } from './python-manifest.ts';

/** Each lock file, and the package manager that has written it. */
const NODE_MANAGERS = { 'pnpm-lock.yaml': 'pnpm', 'yarn.lock': 'yarn', 'bun.lock': 'bun' };

/** Says how to get a program that is not on PATH, in the terms of the project around `cwd`. */
export function adviceOnMissing(name: string, cwd: string): string {
  const folders = foldersUpFrom(cwd);
  const installed =
    besideWheel(name) ??
    folders
      .flatMap((folder) => ['.venv', 'venv'].map((each) => inEnvironment(join(folder, each), name)))
      .find(Boolean);
  if (installed) return `Activate the virtualenv, or write ${displayPath(cwd, installed)}.`;

  const isPython = pythonProject(cwd) !== undefined;
  const manifest = Manifest.nearest(cwd);
  if (!manifest || (isPython && !manifest.dependencies({ dev: true }).includes(name)))
    return `Check the spelling, or ${isPython && !process.env.VIRTUAL_ENV ? 'activate the virtualenv' : 'install it'}.`;
  const has = (file: string): boolean => folders.some((each) => statOrNothing(join(each, file)));
  const manager = Object.entries(NODE_MANAGERS).find(([file]) => has(file))?.[1] ?? 'npm';
  // A program's package often has another name, so an install by the program's name could fetch a
  // stranger's package.
  return manifest.dependencies({ dev: true }).includes(name) || !has('node_modules')
    ? `Run "${manager} install" first.`
    : `Check the spelling, or install its package with "${manager} add -D".`;
}
