import { dirname, join, resolve } from 'node:path';
import { readOrNothing, statOrNothing, toPosix } from '../util/paths.ts';

/** An index.lock that is older than this is assumed to be left over, and is ignored. */
const MAX_LOCK_AGE_MS = 10_000;

/** Returns a test for whether git is rewriting the work tree that `cwd` lies in. */
export function gitActivity(cwd: string): () => boolean {
  const folder = gitFolder(cwd);
  return () => {
    const lock = folder && statOrNothing(join(folder, 'index.lock'));
    return lock ? Date.now() - lock.mtimeMs < MAX_LOCK_AGE_MS : false;
  };
}

export function isWorktree(folder: string): boolean {
  const target = gitFolder(folder) ?? '';
  // The path's shape is tested first, because in a container the folder that a worktree's .git
  // points at may not be mounted.
  return (
    /\.git\/worktrees\/[^/]+$/.test(toPosix(target)) ||
    statOrNothing(join(target, 'commondir')) !== undefined
  );
}

function gitFolder(folder: string): string | undefined {
  const path = join(folder, '.git');
  const stats = statOrNothing(path);
  if (!stats) return dirname(folder) === folder ? undefined : gitFolder(dirname(folder));
  // In a worktree or a submodule, .git is a file that contains the path of the real git folder.
  const pointer = stats.isFile()
    ? /^gitdir: (.+)$/m.exec(readOrNothing(path) ?? '')?.[1]
    : undefined;
  return pointer ? resolve(folder, pointer.trim()) : path;
}
