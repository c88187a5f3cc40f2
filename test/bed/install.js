// Installs the named parts of the test bed, or all. A part is a folder here with pinned releases from npm or PyPI.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const PYTHON = process.env.REWORKER_TEST_PYTHON ?? '/usr/bin/python3';
const FROM_NPM = {
  pins: 'package.json',
  receipt: 'node_modules/.installed',
  steps: [
    [
      'npm',
      'install',
      '--no-package-lock',
      '--ignore-scripts',
      '--no-audit',
      '--no-fund',
      '--loglevel',
      'error',
    ],
  ],
};
const FROM_PYPI = {
  pins: 'requirements.txt',
  receipt: '.venv/installed',
  steps: [
    [PYTHON, '-m', 'venv', '--clear', '.venv'],
    ['.venv/bin/pip', 'install', '--quiet', '--requirement', 'requirements.txt'],
  ],
};
const PARTS = {
  python: FROM_PYPI,
  apart: FROM_PYPI,
  setup: FROM_PYPI,
  managers: FROM_NPM,
  launchers: FROM_NPM,
  node: FROM_NPM,
  current: FROM_NPM,
};

// Under `npm test`, these would point npm at the checkout's own package.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !name.startsWith('npm_')),
);

for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS)) {
  const { pins, receipt, steps } = PARTS[name];
  process.chdir(fileURLToPath(new URL(name, import.meta.url)));
  const wanted = `${JSON.stringify(steps)}\n${readFileSync(pins, 'utf8')}`;
  if (existsSync(receipt) && readFileSync(receipt, 'utf8') === wanted) continue;
  console.error(`Installing test/bed/${name}…`);
  if (
    !steps.every(([file, ...args]) => spawnSync(file, args, { env, stdio: 'inherit' }).status === 0)
  )
    process.exit(1);
  writeFileSync(receipt, wanted);
}
