import { closeSync, constants, fstatSync, openSync, readSync, type Stats } from 'node:fs';
import { sha1 } from '../util/sha1.ts';

export const MAX_HASHED_BYTES = 8 * 1024 * 1024;
/** The coarsest file clock in use (FAT). A second write within one tick leaves the stat as it was. */
const CLOCK_TICK_MS = 2000;
const UNTRUSTED = -1;

const scratch = Buffer.allocUnsafeSlow(64 * 1024);

/** Three numbers a file, since a large tree holds many. */
export interface Fingerprint {
  /** While the stat gives the same stamp, the file need not be read again. */
  readonly stamp: number;
  readonly content: number;
  /** Tells a write of the same bytes from a mere second look, or a chmod. */
  readonly mtimeMs: number;
}

export function stampOf({ ctimeMs, mtimeMs, size, ino }: Stats): number {
  return ctimeMs + mtimeMs * Math.SQRT1_2 + size * 1009.3 + (ino % 1_000_003) * 7.7;
}

/** For a regular file. The stats returned are from after the read, so they show a write that raced with it. */
export function readFingerprint(path: string, before: Stats): { print: Fingerprint; stats: Stats } {
  const { digest, stats } = (before.size <= MAX_HASHED_BYTES && readDigest(path, before.size)) || {
    digest: sha1(`${before.size} ${before.mtimeMs} ${before.ino}`),
    stats: before,
  };
  const isFresh = Math.abs(Date.now() - stats.ctimeMs) < CLOCK_TICK_MS;
  const stamp = isFresh ? UNTRUSTED : stampOf(before);
  return {
    print: { stamp, content: Number.parseInt(digest.slice(0, 13), 16), mtimeMs: stats.mtimeMs },
    stats,
  };
}

/** Tells a folder from another that took its place. The inode alone does not: it is reused at once. */
export function identityOf({ ino, birthtimeMs }: Stats): number {
  return birthtimeMs + (ino % 1_000_003) * 7.7;
}

function readDigest(path: string, size: number): { digest: string; stats: Stats } | undefined {
  let fd: number | undefined;
  try {
    // Should a FIFO have taken the file's place since the stat, the open must not hang.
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
