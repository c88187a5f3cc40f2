// A lone worker writes to reworker's own stderr. What that is decides whether its errors can be read.
import { closeSync, fstatSync, openSync, readSync, type Stats } from 'node:fs';
import { TAIL_BYTES } from './last-error.ts';

/**
 * A terminal is `other`, since a worker would notice if it lost that. So is a pipe that stdout shares,
 * since the two streams would get out of order if only one of them passed through reworker.
 */
export function kindOfStderr(): 'file' | 'pipe' | 'other' {
  const [out, err] = [statOf(1), statOf(2)];
  if (err?.isFile()) return process.platform === 'linux' ? 'file' : 'other';
  return (err?.isFIFO() || err?.isSocket()) && err.ino !== out?.ino ? 'pipe' : 'other';
}

/** For a stderr that is a file. Returns how to read the end of what is written to it from now on. */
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
