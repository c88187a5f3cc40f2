import { resolve } from 'node:path';
import { errorMessage } from '../../errors.ts';
import { statOrNothing } from '../../util/paths.ts';
import type { ProcessInfo } from '../platform.ts';

const COLUMNS = ['pid', 'ppid', 'pgid', 'stat', 'time', 'lstart', 'command'];
const LINE = /^\s*(\d+)\s+(\d+)\s+(\d+)\s+(\S+)\s+(\S+)\s+(\w+\s+\w+\s+\d+\s+[\d:]+\s+\d+)\s+(.*)$/;
const PS_TIMEOUT_MS = 10_000;
const MAX_WORDS_IN_PATH = 12;

export interface PsRow extends ProcessInfo {
  command: string;
  isInForeground: boolean;
}

/** Returns every process, or a string that says why `ps` failed. */
export async function runPs(cancelSignal: AbortSignal): Promise<PsRow[] | string> {
  try {
    const { execa } = await import('execa');
    const { stdout } = await execa(
      '/bin/ps',
      ['-Aww', ...COLUMNS.flatMap((name) => ['-o', `${name}=`])],
      {
        cwd: '/',
        env: { LC_ALL: 'C' },
        extendEnv: false,
        stdin: 'ignore',
        // `ps` gets a session of its own, so that Ctrl-C and Ctrl-Z do not reach it.
        detached: true,
        timeout: PS_TIMEOUT_MS,
        killSignal: 'SIGKILL',
        cancelSignal,
      },
    );
    const rows = parsePs(stdout);
    return rows.some(({ pid }) => pid === process.pid) ? rows : 'its table is not complete';
  } catch (error) {
    return errorMessage(error).split(/[:\n]/)[0] ?? '';
  }
}

export function parsePs(table: string): PsRow[] {
  return table.split('\n').flatMap((line): PsRow[] => {
    const [, pid, ppid, group, flags = '', time = '', date = '', command = ''] =
      LINE.exec(line) ?? [];
    if (pid === undefined) return [];
    const state = flags.startsWith('Z') ? 'zombie' : flags.startsWith('T') ? 'stopped' : 'running';
    const ids = { pid: Number(pid), ppid: Number(ppid), session: Number(group) };
    const activity = { cpuMs: parseCpuTime(time), isWorking: /^[RUD]/.test(flags) };
    return [
      {
        ...ids,
        ...activity,
        started: Date.parse(date),
        state,
        command,
        isInForeground: flags.includes('+'),
      },
    ];
  });
}

/**
 * Parses a CPU time such as `1:02.35` into ms. Only its growth matters, so a leading count of days
 * is ignored.
 */
function parseCpuTime(time: string): number {
  const parts = time.replace(/^\d+-/, '').split(':');
  return Math.round(parts.reduce((seconds, part) => seconds * 60 + Number(part), 0) * 1000);
}

/**
 * Splits a command line into its arguments. `ps` joins them with plain spaces, so words that
 * together name an existing file are kept as one argument.
 */
export function argvOf(row: PsRow | undefined, cwd: string): string[] {
  const words = row?.command.split(' ') ?? [];
  const argv: string[] = [];
  while (words.length > 0) {
    const candidatePaths = words
      .slice(0, MAX_WORDS_IN_PATH)
      .map((_, last) => words.slice(0, last + 1).join(' '));
    const last = candidatePaths.findLastIndex(
      (text, at) => at === 0 || statOrNothing(resolve(cwd, text))?.isFile(),
    );
    argv.push(words.splice(0, last + 1).join(' '));
  }
  return argv;
}
