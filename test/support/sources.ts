import { execFile, execFileSync } from 'node:child_process';
import { cpSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { cleanEnv, ROOT } from './project.ts';

export const TARBALL = 'reworker-0.1.0.tgz';

const SOURCES = [
  ...['bin', 'python', 'scripts', 'src', '.gitignore', 'LICENSE', 'README.md'],
  ...['package.json', 'package-lock.json', 'pyproject.toml', 'tsconfig.json'],
];

/** Makes a git repository of all that a build needs. A build in the checkout would replace dist/ under the other tests. */
export function copySources(folder) {
  for (const part of SOURCES) cpSync(join(ROOT, part), join(folder, part), { recursive: true });
  const commit =
    'git init -q; git add -A; git -c user.name=t -c user.email=t@example.com commit -qm x';
  execFileSync('sh', ['-ec', commit], { cwd: folder });
  return folder;
}

/** Runs `npm pack` on a copy of the sources, and returns the tarball's path. */
export async function packSources(folder) {
  symlinkSync(`${ROOT}node_modules`, `${copySources(folder)}/node_modules`);
  await promisify(execFile)('npm', ['pack'], { cwd: folder, env: cleanEnv() });
  return `${folder}/${TARBALL}`;
}

/** The first line of docs/installing.md that matches. */
export function installLine(pattern) {
  const lines = readFileSync(join(ROOT, 'docs/installing.md'), 'utf8')
    .split('```')
    .filter((_, at) => at % 2);
  return lines.flatMap((block) => block.split('\n')).find((line) => pattern.test(line));
}

/** For a build that several tests share. */
export function once(make) {
  let made;
  return () => (made ??= make());
}
