import { execFileSync } from 'node:child_process';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './project.ts';

const SOURCES = [
  ...['bin', 'python', 'scripts', 'src', '.gitignore', 'LICENSE', 'README.md'],
  ...['package.json', 'package-lock.json', 'pyproject.toml', 'tsconfig.json'],
];

/** Makes a git repository of all that a build needs. A build in the checkout would replace dist/ under the other tests. */
export function copySources(folder) {
  for (const part of SOURCES) cpSync(join(ROOT, part), join(folder, part), { recursive: true });
  const commit = 'git init -q; git add -A; git -c user.name=t -c user.email=t@example.com commit -qm x';
  execFileSync('sh', ['-ec', commit], { cwd: folder });
  return folder;
}
