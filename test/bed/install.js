// Installs the named parts of the test bed. A part is a folder here with pinned releases from npm or
// PyPI, or one of the jobs of extras/install.sh. With no names, it installs every part that it can,
// and then says in one message what is still missing.
import { spawn } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { hasProgram, missingPackages, PYTHON } from './system.js';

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
/** `programs` are those without which the job cannot be done. */
const extra = (job, ...programs) => ({
  folder: 'extras',
  pins: 'install.sh',
  receipt: `node_modules/.installed-${job}`,
  steps: [['./install.sh', job]],
  programs,
});
/** The slowest come first, since several are installed at a time. */
const PARTS = {
  conda: extra('conda', 'micromamba'),
  debian: { ...extra('debian', 'podman', '/usr/sbin/debootstrap'), needsRoot: true },
  air: extra('air', 'go'),
  python: FROM_PYPI,
  apart: FROM_PYPI,
  setup: FROM_PYPI,
  managers: FROM_NPM,
  launchers: FROM_NPM,
  node: FROM_NPM,
  current: FROM_NPM,
  packages: extra('packages'),
  wine: extra('wine', 'wine'),
};

// Under `npm test`, these would point npm at the checkout's own package.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !name.startsWith('npm_')),
);

const named = process.argv.slice(2);
const isRoot = process.getuid?.() === 0;
const isPossible = ({ programs = [], needsRoot }) =>
  programs.every(hasProgram) && (isRoot || !needsRoot);
const waiting =
  named.length > 0 ? [...named] : Object.keys(PARTS).filter((name) => isPossible(PARTS[name]));
const failed = [];

// An install often waits for the network, so one more runs than there are cores.
await Promise.all(
  Array.from({ length: availableParallelism() + 1 }, async () => {
    for (let name = waiting.shift(); name; name = waiting.shift())
      if (!(await install(name))) failed.push(name);
  }),
);
if (named.length === 0) sayWhatIsMissing();
// Outside CI, the tests that need a failed part are skipped, and the others still run.
if (failed.length > 0 && (named.length > 0 || process.env.CI === 'true')) process.exitCode = 1;

/** Resolves to whether the part is installed. */
async function install(name) {
  const { folder = name, pins, receipt, steps } = PARTS[name];
  const cwd = fileURLToPath(new URL(folder, import.meta.url));
  const wanted = `${JSON.stringify(steps)}\n${readFileSync(join(cwd, pins), 'utf8')}`;
  const receiptPath = join(cwd, receipt);
  if (existsSync(receiptPath) && readFileSync(receiptPath, 'utf8') === wanted) return true;
  console.error(`Installing the part "${name}" of test/bed…`);
  for (const [file, ...args] of steps) {
    const status = await new Promise((resolve) =>
      spawn(file, args, { cwd, env, stdio: 'inherit' }).on('error', resolve).on('exit', resolve),
    );
    if (status !== 0) return false;
  }
  writeFileSync(receiptPath, wanted);
  return true;
}

function sayWhatIsMissing() {
  const packages = missingPackages();
  const lines = [
    packages.length > 0 &&
      `Debian packages: sudo apt-get install --no-install-recommends ${packages.join(' ')}`,
    !hasProgram('micromamba') &&
      'micromamba on the PATH, for other versions of Node and Python, Temporal and docker-compose',
    !isRoot &&
      'root, for the tests that mount folders, and for the compose test if Docker is not running',
    failed.length > 0 && `the parts whose install has failed above: ${failed.join(', ')}`,
  ].filter(Boolean);
  if (lines.length === 0) return;
  console.error(
    `\nSome tests will be skipped. They need what npm test cannot install:\n${lines.map((line) => `  - ${line}\n`).join('')}`,
  );
}
