import { dirname, join, resolve } from 'node:path';
import { readOrNothing, statOrNothing, toPosix } from '../util/paths.ts';

const STALE_AFTER_MS = 10_000;

/** Returns a test for whether git is rewriting the work tree that `cwd` lies in. */
export function gitActivity(cwd: string): () => boolean {
  const folder = gitFolder(cwd);
  return () => {
    const lock = folder && statOrNothing(join(folder, 'index.lock'));
    return lock ? Date.now() - lock.mtimeMs < STALE_AFTER_MS : false;
  };
}

export function isWorktree(folder: string): boolean {
  const target = gitFolder(folder) ?? '';
  // In a container, the folder that a worktree points at may not be there to ask.
  return (
    /\.git\/worktrees\/[^/]+$/.test(toPosix(target)) ||
    statOrNothing(join(target, 'commondir')) !== undefined
  );
}

function gitFolder(folder: string): string | undefined {
  const path = join(folder, '.git');
  const stats = statOrNothing(path);
  if (!stats) return dirname(folder) === folder ? undefined : gitFolder(dirname(folder));
  // In a worktree or a submodule, .git is a file that points at the folder.
  const pointer = stats.isFile()
    ? /^gitdir: (.+)$/m.exec(readOrNothing(path) ?? '')?.[1]
    : undefined;
  return pointer ? resolve(folder, pointer.trim()) : path;
}
