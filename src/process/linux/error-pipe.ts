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
    return {
      fd: openSync(`/proc/self/fd/${writeEnd}`, constants.O_RDWR),
      source: readerOf(readEnd),
    };
  } catch {
    closeSync(readEnd);
    return undefined;
  } finally {
    closeSync(writeEnd);
  }
}

/** For the guardian, which passes the output on to the descriptor `to`. Otherwise the pipe would fill up, and a job that logs would hang. */
export function takeOverErrorPipes(pids: number[], to: number): void {
  const pidByPipe = new Map(pids.filter(hasErrorPipe).map((pid) => [readDescriptor(pid, 2), pid]));
  let stderr: Socket | undefined;
  for (const pid of pidByPipe.values()) {
    try {
      const source = readerOf(
        openSync(`/proc/${pid}/fd/2`, constants.O_RDONLY | constants.O_NONBLOCK),
      ).resume();
      stderr ??= new Socket({ fd: to, readable: false, writable: true });
      // If nobody reads reworker's stderr any more, the output is dropped.
      source.pipe(stderr, { end: false }).on('error', () => source.resume());
    } catch {
      // The process has ended meanwhile.
    }
  }
}

/** No other pipe is open for both reading and writing. */
function hasErrorPipe(pid: number): boolean {
  const flags = /^flags:\s*(\d+)/m.exec(readOrNothing(`/proc/${pid}/fdinfo/2`) ?? '')?.[1] ?? '0';
  return (
    readDescriptor(pid, 2)?.startsWith('pipe:') === true &&
    (Number.parseInt(flags, 8) & constants.O_RDWR) !== 0
  );
}

/** It keeps nobody from exiting, since a stranger may have been handed the other end. */
function readerOf(fd: number): Socket {
  return new Socket({ fd, readable: true, writable: false }).on('error', () => {}).unref();
}
