// A shared text is a string that reworker keeps rewriting, and that the guardian reads once
// reworker is dead. It is stored in a file that has no name.
import { closeSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { loadLibc } from './linux/libc.ts';

/** The header says where the text begins, and how long it is. */
const HEADER_BYTES = 8;
/**
 * A file in a temporary folder is filled to this size when it is created, so that writes still
 * succeed if the disk fills up later.
 */
const RESERVED_BYTES = 128 * 1024;

export class SharedText {
  readonly fd: number;
  #range = { start: HEADER_BYTES, length: 0 };

  /** Throws if the system has no in-memory files and no temporary folder can take the file. */
  constructor() {
    this.fd =
      loadLibc()?.openMemoryFile() ?? openInFirstUsableFolder(['/dev/shm', tmpdir(), '/tmp']);
  }

  /**
   * Replaces the text. reworker may be killed in the middle of a write, so the new text is written
   * beside the old one, and only then is the header pointed at it.
   */
  write(text: string): void {
    const bytes = Buffer.from(text);
    const old = this.#range;
    const start = HEADER_BYTES + bytes.length <= old.start ? HEADER_BYTES : old.start + old.length;
    writeAll(this.fd, bytes, start);
    const header = Buffer.alloc(HEADER_BYTES);
    header.writeUInt32LE(start, 0);
    header.writeUInt32LE(bytes.length, 4);
    writeAll(this.fd, header, 0);
    this.#range = { start, length: bytes.length };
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

function openInFirstUsableFolder([folder = '', ...others]: string[]): number {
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
    return openInFirstUsableFolder(others);
  }
}

function writeAll(fd: number, bytes: Buffer, start: number): void {
  for (let done = 0; done < bytes.length; )
    done += writeSync(fd, bytes, done, bytes.length - done, start + done);
}
