import { closeSync, constants, fstatSync, openSync, readSync, type Stats } from 'node:fs';
import { sha1 } from '../util/sha1.ts';

export const MAX_HASHED_BYTES = 8 * 1024 * 1024;
/**
 * The tick of the coarsest file clock in use, which is FAT's. A second write within one tick can
 * leave the stat unchanged, so the stamp of a file that is newer than this is not trusted.
 */
const CLOCK_TICK_MS = 2000;
const UNTRUSTED_STAMP = -1;

const scratch = Buffer.allocUnsafeSlow(64 * 1024);

/**
 * What the snapshot keeps of a file. It is only three numbers, since a large tree has many files.
 */
export interface Fingerprint {
  /** A digest of the file's stat. While it stays the same, the file need not be read again. */
  readonly stamp: number;
  readonly content: number;
  /**
   * The mtime shows whether a file with unchanged bytes was written again. Neither a second
   * comparison nor a chmod changes it.
   */
  readonly mtimeMs: number;
}

export function stampOf({ ctimeMs, mtimeMs, size, ino }: Stats): number {
  return ctimeMs + mtimeMs * Math.SQRT1_2 + size * 1009.3 + (ino % 1_000_003) * 7.7;
}

/**
 * Reads the fingerprint of a regular file. The returned stats are taken after the read, so they
 * show a write that raced with it. A file that is too large or cannot be read is judged by
 * `before`.
 */
export function readFingerprint(path: string, before: Stats): { print: Fingerprint; stats: Stats } {
  const { digest, stats } = (before.size <= MAX_HASHED_BYTES && readDigest(path, before.size)) || {
    digest: sha1(`${before.size} ${before.mtimeMs} ${before.ino}`),
    stats: before,
  };
  const isFresh = Math.abs(Date.now() - stats.ctimeMs) < CLOCK_TICK_MS;
  const stamp = isFresh ? UNTRUSTED_STAMP : stampOf(before);
  return {
    print: { stamp, content: Number.parseInt(digest.slice(0, 13), 16), mtimeMs: stats.mtimeMs },
    stats,
  };
}

/**
 * Returns a number that tells a folder from another that has replaced it. The inode number alone is
 * not enough, because the file system reuses it at once.
 */
export function identityOf({ ino, birthtimeMs }: Stats): number {
  return birthtimeMs + (ino % 1_000_003) * 7.7;
}

function readDigest(path: string, size: number): { digest: string; stats: Stats } | undefined {
  let fd: number | undefined;
  try {
    // O_NONBLOCK keeps the open from blocking if a FIFO has replaced the file since the stat.
    fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const buffer = size < scratch.length ? scratch : Buffer.allocUnsafe(size);
    let length = 0;
    let read: number;
    do {
      read = readSync(fd, buffer, length, buffer.length - length, length);
      length += read;
    } while (read > 0 && length < size);
    return { digest: sha1(buffer.subarray(0, length)), stats: fstatSync(fd) };
  } catch {
    return undefined;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
