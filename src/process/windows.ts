import treeKill from 'tree-kill';
import { argvOnly, type Platform, sendSignal } from './platform.ts';

/** Windows has no signal that one process can send to ask another to finish, so every stop is `taskkill /T /F`. */
export function windowsPlatform(
  isAlive: (pid: number) => boolean = (pid) => sendSignal(pid, 0),
  killTree: typeof treeKill = treeKill,
): Platform {
  const kill = (pid: number): void => killTree(pid, 'SIGKILL', () => {});
  return {
    sharesConsole: true,
    pollMs: 25,
    seen: new Map(),
    list: (known) =>
      [...known].filter(isAlive).map((pid) => ({ pid, ppid: 0, session: 0, started: 0, state: 'running' })),
    inspect: () => argvOnly([]),
    hasMark: () => false,
    exists: isAlive,
    signal(pid, signal) {
      if (!['SIGSTOP', 'SIGCONT', 'SIGWINCH'].includes(signal)) kill(pid);
    },
    kill,
  };
}
