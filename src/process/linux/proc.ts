// Reads processes from /proc.
import { readdirSync, readlinkSync } from 'node:fs';
import { constants } from 'node:os';
import { readOrNothing } from '../../util/paths.ts';
import type { ProcessDetails, ProcessInfo } from '../platform.ts';

const MS_PER_TICK = 10;
const TERMINAL = /^\/dev\/(pts\/|tty)/;
/**
 * Matches the start of /proc/PID/syscall during a `read` of stdin, or a `select` on stdin alone.
 * The system call numbers differ by processor.
 */
const WAITS_FOR_STDIN: Partial<Record<NodeJS.Architecture, RegExp>> = {
  x64: /^(0 0x0|(23|270) 0x1) /,
  arm64: /^(63 0x0|72 0x1) /,
};

export function allPids(): number[] {
  return readdirSync('/proc').map(Number).filter(Number.isInteger);
}

/**
 * Returns the fields of /proc/PID/stat from the third on. The second field is the process's name,
 * which may contain spaces and brackets.
 */
export function statFields(pid: number | 'self'): string[] | undefined {
  const text = readOrNothing(`/proc/${pid}/stat`);
  return text ? text.slice(text.lastIndexOf(')') + 2).split(' ') : undefined;
}

export function inspectProcess(pid: number): ProcessDetails {
  const words = (file: string): string[] =>
    (readOrNothing(`/proc/${pid}/${file}`) ?? '').split('\0').filter(Boolean);
  // The argv is read before the handlers. So if the process execs in between, the new program is
  // never paired with the old program's handlers.
  const argv = words('cmdline');
  const status = readOrNothing(`/proc/${pid}/status`) ?? '';
  const inMask = (field: string, signal: NodeJS.Signals): boolean => {
    const mask = BigInt(`0x${new RegExp(`^${field}:\\s*(\\w+)`, 'm').exec(status)?.[1] ?? 0}`);
    return ((mask >> BigInt(constants.signals[signal] - 1)) & 1n) === 1n;
  };
  return {
    argv,
    cwd: readLink(`/proc/${pid}/cwd`),
    catches: (signal) => inMask('SigCgt', signal),
    ignores: (signal) => inMask('SigIgn', signal),
    descriptor: (fd) => readDescriptor(pid, fd),
    variable: (name) =>
      words('environ')
        .find((entry) => entry.startsWith(`${name}=`))
        ?.slice(name.length + 1),
    waitsForKeys: () =>
      TERMINAL.test(readDescriptor(pid, 0) ?? '') &&
      WAITS_FOR_STDIN[process.arch]?.test(readOrNothing(`/proc/${pid}/syscall`) ?? '') === true,
  };
}

export function readDescriptor(pid: number, fd: number | string): string | undefined {
  return readLink(`/proc/${pid}/fd/${fd}`);
}

function readLink(path: string): string | undefined {
  try {
    return readlinkSync(path);
  } catch {
    return undefined;
  }
}

export function readProcess(pid: number): ProcessInfo | undefined {
  const fields = statFields(pid);
  if (!fields) return undefined;
  // The main thread shows as a zombie while other threads are still ending and keeping the ports
  // open. So a process counts as a zombie only once it has no other thread.
  const isZombie = (fields[0] === 'Z' || fields[0] === 'X') && Number(fields[17]) <= 1;
  return {
    pid,
    ppid: Number(fields[1]),
    session: Number(fields[3]),
    started: Number(fields[19]) * MS_PER_TICK,
    state: isZombie ? 'zombie' : fields[0] === 'T' ? 'stopped' : 'running',
    // The last two of these four fields are the CPU time of reaped children, which may have started
    // and ended between two scans.
    cpuMs: fields.slice(11, 15).reduce((ticks, each) => ticks + Number(each), 0) * MS_PER_TICK,
    isWorking: fields[0] === 'R' || fields[0] === 'D' || (fields[0] === 'Z' && !isZombie),
    waitStatus: isZombie ? Number(fields[49] ?? 0) : undefined,
  };
}
