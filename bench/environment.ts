import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { PYTHON } from '../test/support/needs.ts';
import { cleanEnv, ROOT } from '../test/support/project.ts';

export const benchBin = (name: string): string => join(ROOT, 'bench/.venv/bin', name);

/** Apart from the test bed, which does without these large libraries. */
export function installBench(): void {
  const options = { cwd: join(ROOT, 'bench'), env: cleanEnv(), stdio: 'inherit' } as const;
  execFileSync(PYTHON, ['-m', 'venv', '.venv'], options);
  execFileSync(benchBin('pip'), ['install', '--quiet', '--requirement', 'requirements.txt'], options);
}
