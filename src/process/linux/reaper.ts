import type { ChildProcess } from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import type { Libc } from './libc.ts';

/**
 * Adopts orphaned descendants and reaps them, as an init does. It changes the whole process, so
 * only the CLI calls it, and before anything is spawned.
 */
export function reapOrphans(libc: Libc): void {
  // libuv reaps the children that Node has spawned. If one were reaped here, its exit event would
  // never fire.
  const nodeChildren = new Set<ChildProcess>();
  subscribe('child_process', (message) => {
    const child = (message as { process: ChildProcess }).process;
    const forget = (): void => void nodeChildren.delete(child);
    nodeChildren.add(child);
    child.once('exit', forget).once('error', forget);
  });
  const reap = (): void => {
    for (let pid = libc.peekZombie(); pid !== undefined; pid = libc.peekZombie()) {
      if ([...nodeChildren].some((child) => child.pid === pid)) {
        setImmediate(reap);
        return;
      }
      libc.reap(pid);
    }
  };
  libc.becomeSubreaper();
  process.on('SIGCHLD', reap).on('exit', reap);
}
