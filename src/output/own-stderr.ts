// A single worker inherits reworker's own stderr. Whether reworker can read the worker's errors
// depends on what kind of file that is.
import { closeSync, fstatSync, openSync, readSync, type Stats } from 'node:fs';
import { TAIL_BYTES } from './last-error.ts';

/**
 * `other` means that reworker cannot read the errors. A terminal is `other`, since a worker would
 * notice if a pipe replaced it. So is a pipe that stdout shares, since the two streams would get
 * out of order if only one of them passed through reworker.
 */
export function kindOfStderr(): 'file' | 'pipe' | 'other' {
  const [out, err] = [statOf(1), statOf(2)];
  if (err?.isFile()) return process.platform === 'linux' ? 'file' : 'other';
  return (err?.isFIFO() || err?.isSocket()) && err.ino !== out?.ino ? 'pipe' : 'other';
}

/**
 * Call this only if stderr is a file. It returns a function that reads the end of what has been
 * written to the file since this call.
 */
export function followStderrFile(): () => string {
  const start = statOf(2)?.size ?? 0;
  return () => {
    let fd: number | undefined;
    try {
      fd = openSync('/proc/self/fd/2', 'r');
      const buffer = Buffer.alloc(TAIL_BYTES);
      const length = readSync(
        fd,
        buffer,
        0,
        TAIL_BYTES,
        Math.max(start, fstatSync(fd).size - TAIL_BYTES),
      );
      return buffer.toString('utf8', 0, length);
    } catch {
      return '';
    } finally {
      if (fd !== undefined) closeSync(fd);
    }
  };
}

function statOf(fd: number): Stats | undefined {
  try {
    return fstatSync(fd);
  } catch {
    return undefined;
  }
}
