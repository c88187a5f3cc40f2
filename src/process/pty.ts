import { closeSync, constants, openSync, readSync, writeSync } from 'node:fs';
import type { SocketConstructorOpts } from 'node:net';
import { ReadStream } from 'node:tty';
import { errorCode } from '../errors.ts';
import { bindOn, type Koffi } from './koffi.ts';
import { stty } from './terminal.ts';

const { O_RDWR, O_NOCTTY, O_NONBLOCK } = constants;
const F_SETFL = 4;
const WRITE_RETRY_DELAY_MS = 20;
/**
 * Limits the final read in `close`, in case a process that could not be killed goes on writing. It
 * is more than the kernel buffers for a terminal.
 */
const MAX_FINAL_READ_BYTES = 1024 * 1024;

export interface Size {
  rows: number;
  columns: number;
}

/** The system calls on a pseudo-terminal's master that Node lacks. */
export interface PtyCalls {
  /** Unlocks the slave end, and returns its path. */
  nameSlave(master: number): string;
  unblock(master: number): void;
}

/** Returns undefined except on 64-bit Linux or macOS with the optional koffi package. */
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
  /**
   * reworker keeps the slave end open until `close`. Otherwise the terminal could hang up, and
   * libuv would drop the output that it has not read yet.
   */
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
    const onread = { buffer: this.#buffer, callback: (length: number) => this.#emitData(length) };
    this.#reader = new ReadStream(this.master, { onread } as SocketConstructorOpts).on(
      'error',
      () => {},
    );
  }

  /**
   * Makes the master non-blocking again. Call this after a spawn that was given the master, because
   * on macOS libuv makes every descriptor that it passes to a child blocking.
   */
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

  /**
   * Sets the terminal's size, and the kernel sends SIGWINCH if the size has changed. It runs stty
   * because the ioctl for this differs between systems.
   */
  resize({ rows, columns }: Size): void {
    if (!this.#isClosed)
      stty(['rows', String(rows), 'cols', String(columns), 'iutf8'], this.#slave);
  }

  /** Sends input to the run. It never blocks: what the terminal cannot take yet is buffered. */
  write(bytes: Buffer | string): void {
    const isWaiting = this.#unwritten.length > 0;
    this.#unwritten = Buffer.concat([this.#unwritten, Buffer.from(bytes)]);
    if (!isWaiting) this.#flush();
  }

  /** Passes on the remaining output, even if reading is paused, and closes the terminal. */
  close(): void {
    if (this.#isClosed) return;
    for (let total = 0, length = 0; total < MAX_FINAL_READ_BYTES; total += length) {
      length = this.#readNow();
      if (length === 0) break;
      this.#emitData(length);
    }
    this.#isClosed = true;
    this.#reader.destroy();
    closeSync(this.#slave);
    this.onClose();
  }

  #emitData(length: number): void {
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
    if (this.#unwritten.length > 0) setTimeout(() => this.#flush(), WRITE_RETRY_DELAY_MS);
  }
}
