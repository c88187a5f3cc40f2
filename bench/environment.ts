import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { PYTHON } from '../test/support/needs.ts';
import { cleanEnv, ROOT } from '../test/support/project.ts';

export const benchBin = (name: string): string => join(ROOT, 'bench/.venv/bin', name);

const inFolder = (folder: string) =>
  ({ cwd: join(ROOT, 'bench', folder), env: cleanEnv(), stdio: 'inherit' }) as const;

/** Installs a folder's requirements, apart from the test bed, which does without these large libraries. Returns its `bin`. */
export function installPython(folder: string): string {
  const options = inFolder(folder);
  const bin = join(options.cwd, '.venv/bin');
  execFileSync(PYTHON, ['-m', 'venv', '.venv'], options);
  execFileSync(
    join(bin, 'pip'),
    ['install', '--quiet', '--requirement', 'requirements.txt'],
    options,
  );
  return bin;
}

/** Returns the folder that holds them. */
export function installNodeLibraries(): string {
  const options = inFolder('node');
  execFileSync(
    'npm',
    [
      'install',
      '--no-package-lock',
      '--ignore-scripts',
      '--no-audit',
      '--no-fund',
      '--loglevel',
      'error',
    ],
    options,
  );
  return join(options.cwd, 'node_modules');
}
