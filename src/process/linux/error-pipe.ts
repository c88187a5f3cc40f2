// An error pipe replaces the stderr that a single worker would inherit, so that reworker can read the
// worker's errors as it passes them on. Node's own pipes are unsuitable: they are sockets, which a
// worker cannot open as /dev/stderr, and they break if reworker is killed.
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

/** Returns undefined if the pipe cannot be opened. The worker then inherits reworker's stderr. */
export function openErrorPipe(): ErrorPipe | undefined {
  const ends = loadLibc()?.openPipe();
  if (!ends) return undefined;
  const [readEnd, writeEnd] = ends;
  try {
    // The worker's end is opened for reading too, so that the pipe always has a reader and a write
    // cannot fail with EPIPE.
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

/**
 * Copies the error pipes of these processes to the descriptor `to`. The guardian does this after
 * reworker has died, because otherwise a pipe would fill up and a job that logs would hang.
 */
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

/**
 * Recognises an error pipe by its mode: an ordinary pipe is not open for both reading and writing.
 */
function hasErrorPipe(pid: number): boolean {
  const flags = /^flags:\s*(\d+)/m.exec(readOrNothing(`/proc/${pid}/fdinfo/2`) ?? '')?.[1] ?? '0';
  return (
    readDescriptor(pid, 2)?.startsWith('pipe:') === true &&
    (Number.parseInt(flags, 8) & constants.O_RDWR) !== 0
  );
}

/**
 * The reader does not keep Node from exiting, because a process outside the run may have been given
 * the write end.
 */
function readerOf(fd: number): Socket {
  return new Socket({ fd, readable: true, writable: false }).on('error', () => {}).unref();
}
