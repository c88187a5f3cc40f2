// A pipe that stands in for reworker's own stderr, so that reworker can read a lone worker's errors on their way.
// Node's own pipes will not do. They are sockets, which a worker cannot open as /dev/stderr, and they break if reworker is killed.
import { closeSync, constants, openSync } from 'node:fs';
import { Socket } from 'node:net';
import { readOrNothing } from '../../util/paths.ts';
import { loadLibc } from './libc.ts';
import { readDescriptor } from './proc.ts';

export interface ErrorPipe {
  /** The worker's end. Close it after the spawn. */
  fd: number;
  source: Socket;
}

export function canOpenErrorPipe(): boolean {
  return loadLibc() !== undefined;
}

/** Returns nothing if the system refuses. The worker then inherits reworker's stderr. */
export function openErrorPipe(): ErrorPipe | undefined {
  const ends = loadLibc()?.openPipe();
  if (!ends) return undefined;
  const [readEnd, writeEnd] = ends;
  try {
    // Since the worker's end is open for reading too, a write never fails for want of a reader.
    return { fd: openSync(`/proc/self/fd/${writeEnd}`, constants.O_RDWR), source: readerOf(readEnd) };
  } catch {
    closeSync(readEnd);
    return undefined;
  } finally {
    closeSync(writeEnd);
  }
}

/** For the guardian. With reworker gone the pipe would fill up, and a job that logs would never finish. */
export function drainErrorPipe(pid: number): void {
  const flags = Number.parseInt(/^flags:\s*(\d+)/m.exec(readOrNothing(`/proc/${pid}/fdinfo/2`) ?? '')?.[1] ?? '0', 8);
  const isOurs = readDescriptor(pid, 2)?.startsWith('pipe:') && (flags & constants.O_RDWR) !== 0;
  try {
    if (isOurs) readerOf(openSync(`/proc/${pid}/fd/2`, constants.O_RDONLY | constants.O_NONBLOCK)).resume();
  } catch {
    // The process has ended meanwhile.
  }
}

/** It keeps nobody from exiting, since a stranger may have been handed the other end. */
function readerOf(fd: number): Socket {
  return new Socket({ fd, readable: true, writable: false }).on('error', () => {}).unref();
}
