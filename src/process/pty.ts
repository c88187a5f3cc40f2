import { closeSync, constants, openSync, readSync, writeSync } from 'node:fs';
import type { SocketConstructorOpts } from 'node:net';
import { ReadStream } from 'node:tty';
import { errorCode } from '../errors.ts';
import { bindOn, type Koffi } from './koffi.ts';
import { stty } from './terminal.ts';

const { O_RDWR, O_NOCTTY, O_NONBLOCK } = constants;
const F_SETFL = 4;
const WRITE_AGAIN_MS = 20;
/** More than the kernel holds for a terminal. It ends the last read if a process that could not be killed goes on writing. */
const MOST_LEFT_BYTES = 1024 * 1024;

export interface Size {
  rows: number;
  columns: number;
}

/** The calls for a master that Node lacks. */
export interface PtyCalls {
  /** Unlocks the other end, and returns its path. */
  nameSlave(master: number): string;
  unblock(master: number): void;
}

/** Returns nothing on Windows, or without the optional koffi package. */
export function loadPtys(): PtyCalls | undefined {
  return bindOn('linux', bind) ?? bindOn('darwin', bind);
}

function bind(koffi: Koffi): PtyCalls {
  const libc = koffi.load(null);
  const calls = ['int grantpt(int)', 'int unlockpt(int)', 'const char *ptsname(int)'].map((each) =>
    libc.func(each),
  );
  const fcntl = libc.func('int fcntl(int, int, ...)');
  return {
    nameSlave: (master) => String(calls.map((call) => call(master)).at(-1)),
    unblock: (master) => void fcntl(master, F_SETFL, 'int', O_NONBLOCK),
  };
}

/** A pseudo-terminal, seen from reworker's end. Nothing is read before `resume`. */
export class Pty {
  readonly master = openSync('/dev/ptmx', O_RDWR | O_NOCTTY | O_NONBLOCK);
  readonly slavePath: string;
  onData: (chunk: Buffer) => void = () => {};
  onClose: () => void = () => {};
  /** It stays open to the end. At a hang-up libuv would drop the output that it has not read yet. */
  readonly #slave: number;
  readonly #calls: PtyCalls;
  readonly #buffer = Buffer.allocUnsafe(64 * 1024);
  readonly #reader: ReadStream;
  #unwritten = Buffer.alloc(0);
  #isClosed = false;

  constructor(calls: PtyCalls, size: Size) {
    this.#calls = calls;
    try {
      this.slavePath = calls.nameSlave(this.master);
      this.#slave = openSync(this.slavePath, O_RDWR | O_NOCTTY);
    } catch (error) {
      closeSync(this.master);
      throw error;
    }
    this.resize(size);
    const onread = { buffer: this.#buffer, callback: (length: number) => this.#pass(length) };
    this.#reader = new ReadStream(this.master, { onread } as SocketConstructorOpts).on(
      'error',
      () => {},
    );
  }

  /** Call this after a spawn that was given the master. On macOS, libuv makes every descriptor that it hands on a blocking one. */
  unblock(): void {
    this.#calls.unblock(this.master);
  }

  pause(): void {
    this.#reader.pause();
  }

  resume(): void {
    this.#reader.resume();
  }

  isPaused(): boolean {
    return this.#reader.isPaused();
  }

  /** The kernel sends SIGWINCH if the size is new. The request for this differs between systems, and stty knows it. */
  resize({ rows, columns }: Size): void {
    if (!this.#isClosed)
      stty(['rows', String(rows), 'cols', String(columns), 'iutf8'], this.#slave);
  }

  /** Never blocks, however little the run reads. */
  write(bytes: Buffer | string): void {
    const isWaiting = this.#unwritten.length > 0;
    this.#unwritten = Buffer.concat([this.#unwritten, Buffer.from(bytes)]);
    if (!isWaiting) this.#flush();
  }

  /** Passes on what is left to read, even if it is paused. */
  close(): void {
    if (this.#isClosed) return;
    for (let total = 0, length = 0; total < MOST_LEFT_BYTES; total += length) {
      length = this.#readNow();
      if (length === 0) break;
      this.#pass(length);
    }
    this.#isClosed = true;
    this.#reader.destroy();
    closeSync(this.#slave);
    this.onClose();
  }

  #pass(length: number): void {
    this.onData(Buffer.from(this.#buffer.subarray(0, length)));
  }

  #readNow(): number {
    try {
      return readSync(this.master, this.#buffer);
    } catch {
      return 0;
    }
  }

  #flush(): void {
    if (this.#isClosed) return;
    try {
      this.#unwritten = this.#unwritten.subarray(writeSync(this.master, this.#unwritten));
    } catch (error) {
      if (errorCode(error) !== 'EAGAIN') this.#unwritten = Buffer.alloc(0);
    }
    if (this.#unwritten.length > 0) setTimeout(() => this.#flush(), WRITE_AGAIN_MS);
  }
}
