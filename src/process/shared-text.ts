// One text that reworker rewrites, and that another process reads once reworker is dead. It lies in a file that has no name.
import { closeSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { loadLibc } from './linux/libc.ts';

/** The header says where the text begins, and how long it is. */
const HEADER_BYTES = 8;
/** A file in a folder is made this large at once, so that a disk that fills up later does not matter. */
const RESERVED_BYTES = 128 * 1024;

export class SharedText {
  readonly fd: number;
  #place = { start: HEADER_BYTES, length: 0 };

  /** Where there are no files in memory, it throws if no temporary folder has room. */
  constructor() {
    this.fd = loadLibc()?.openMemoryFile() ?? openInFirst(['/dev/shm', tmpdir(), '/tmp']);
  }

  /** reworker may be killed in the middle of this. So the new text goes beside the old, and then the header is turned to it. */
  write(text: string): void {
    const bytes = Buffer.from(text);
    const old = this.#place;
    const start = HEADER_BYTES + bytes.length <= old.start ? HEADER_BYTES : old.start + old.length;
    writeAll(this.fd, bytes, start);
    const header = Buffer.alloc(HEADER_BYTES);
    header.writeUInt32LE(start, 0);
    header.writeUInt32LE(bytes.length, 4);
    writeAll(this.fd, header, 0);
    this.#place = { start, length: bytes.length };
  }

  close(): void {
    closeSync(this.fd);
  }
}

export function readSharedText(fd: number): string {
  const read = (start: number, length: number): Buffer => {
    const buffer = Buffer.alloc(length);
    readSync(fd, buffer, 0, length, start);
    return buffer;
  };
  const header = read(0, HEADER_BYTES);
  return read(header.readUInt32LE(0), header.readUInt32LE(4)).toString();
}

function openInFirst([folder = '', ...others]: string[]): number {
  const path = join(folder, `reworker-guardian-${Math.random().toString(36).slice(2)}`);
  let fd: number | undefined;
  try {
    fd = openSync(path, 'wx+', 0o600);
    unlinkSync(path);
    writeAll(fd, Buffer.alloc(RESERVED_BYTES), 0);
    return fd;
  } catch (error) {
    if (fd !== undefined) closeSync(fd);
    if (others.length === 0) throw error;
    return openInFirst(others);
  }
}

function writeAll(fd: number, bytes: Buffer, start: number): void {
  for (let done = 0; done < bytes.length; )
    done += writeSync(fd, bytes, done, bytes.length - done, start + done);
}
