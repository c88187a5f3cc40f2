import { execaSync } from 'execa';
import treeKill from 'tree-kill';
import { argvOnly, type Platform, type ProcessInfo, processExists, sendSignal } from './platform.ts';

const PS_LINE = /^\s*(\d+)\s+(\d+)\s+(\d+)\s+(\S+)\s+(\w+\s+\w+\s+\d+\s+[\d:]+\s+\d+)\s+(.*)$/;

/** For macOS and the BSDs. `ps` shows neither handlers nor marks, so trees are followed by parent and group alone. */
export function macosPlatform(runPs: () => string = ps, killTree: typeof treeKill = treeKill): Platform {
  const seen = new Map<number, number>();
  const commands = new Map<number, string>();
  return {
    sharesConsole: false,
    pollMs: 40,
    seen,
    list() {
      const lines = runPs().split('\n');
      seen.clear();
      commands.clear();
      return lines.flatMap((line): ProcessInfo[] => {
        const [, pid, ppid, group, flags = '', date = '', command = ''] = PS_LINE.exec(line) ?? [];
        if (pid === undefined) return [];
        const started = Date.parse(date);
        seen.set(Number(pid), started);
        commands.set(Number(pid), command);
        const state = flags.startsWith('Z') ? 'zombie' : flags.startsWith('T') ? 'stopped' : 'running';
        return [{ pid: Number(pid), ppid: Number(ppid), session: Number(group), started, state }];
      });
    },
    inspect: (pid) => argvOnly(commands.get(pid)?.split(' ') ?? []),
    hasMark: () => false,
    exists: processExists,
    signal: sendSignal,
    kill: (pid) => killTree(pid, 'SIGKILL', () => {}),
  };
}

function ps(): string {
  const columns = ['pid', 'ppid', 'pgid', 'stat', 'lstart', 'command'].flatMap((name) => ['-o', `${name}=`]);
  return execaSync('/bin/ps', ['-Aww', ...columns], { env: { LC_ALL: 'C' } }).stdout;
}
