// The test bed: pinned releases from npm and PyPI, installed into test/bed before the first test.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readOrNothing } from '../../src/util/paths.ts';
import { PYTHON, unmet } from './needs.ts';
import { cleanEnv, ROOT } from './project.ts';

export const bed = (path) => join(ROOT, 'test/bed', path);

export const bin = (name) => bed(`.venv/bin/${name}`);
/** In the environment of requirements-apart.txt. */
export const binApart = (name) => bed(`.venv/apart/bin/${name}`);

/** Of launchers/package.json. */
export const launcherModules = bed('launchers/node_modules');

const PIN_FILES = ['package.json', 'launchers/package.json', 'requirements.txt', 'requirements-apart.txt'];
const RECEIPT = bed('.venv/installed');
const pins = () => [PYTHON, ...PIN_FILES.map((file) => readFileSync(bed(file)))].join('\n');
const isReady = () => readOrNothing(RECEIPT) === pins();

const STEPS = [
  ['npm', 'install', '--no-package-lock', '--no-bin-links', '--ignore-scripts', '--no-audit', '--no-fund'],
  ['npm', 'install', '--prefix', 'launchers', '--no-package-lock', '--ignore-scripts', '--no-audit', '--no-fund'],
  [PYTHON, '-m', 'venv', '--clear', '.venv'],
  [bin('pip'), 'install', '--quiet', '--requirement', 'requirements.txt'],
  [PYTHON, '-m', 'venv', '.venv/apart'],
  [binApart('pip'), 'install', '--quiet', '--requirement', 'requirements-apart.txt'],
];

export function setup() {
  if (isReady()) return;
  console.error('Installing the test bed…');
  const options = { cwd: bed('.'), env: cleanEnv(), stdio: 'inherit' };
  if (STEPS.every(([file, ...args]) => spawnSync(file, args, options).status === 0)) writeFileSync(RECEIPT, pins());
}

export function needsBed(context) {
  if (!isReady())
    unmet(context, 'test/bed was not installed; that takes the registries, and apt-get install python3-venv');
}
