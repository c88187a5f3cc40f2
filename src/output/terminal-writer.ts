// Node's own writes to a terminal are blocking. If the terminal stopped reading, as it does after
// Ctrl-S, reworker would freeze and supervise nothing.
import { constants, fstatSync, openSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { ReadStream } from 'node:tty';

export const WARN_UNREAD_AFTER_MS = 5000;

/**
 * Writes to stdout and stderr, without blocking if they are terminals. Output that a terminal does
 * not accept at once is queued in order.
 */
export class TerminalWriter {
  readonly #writers = new Map<NodeJS.WriteStream, Writable>();
  #onUnread: (() => void) | undefined;
  #timer: NodeJS.Timeout | undefined;

  /**
   * `onUnread` is called the first time that a terminal accepts no output for
   * `WARN_UNREAD_AFTER_MS`.
   */
  constructor(onUnread: () => void) {
    const { stdout, stderr } = process;
    this.#onUnread = onUnread;
    const forStdout = reopen(stdout);
    // If stdout and stderr are the same terminal, they share one queue, so that their lines stay in
    // order.
    const forStderr =
      forStdout && fstatSync(1).rdev === fstatSync(2).rdev ? forStdout : reopen(stderr);
    if (forStdout) this.#writers.set(stdout, forStdout);
    if (forStderr) this.#writers.set(stderr, forStderr);
  }

  /**
   * Works like `to.write`, and likewise returns false if the caller should wait before it writes
   * more.
   */
  write(to: NodeJS.WriteStream, bytes: Buffer | string, onWritten?: () => void): boolean {
    const writer = this.#writers.get(to);
    if (!writer) return to.write(bytes, onWritten);
    const hasRoom = writer.write(bytes, (error) => {
      if (error) to.emit('error', error);
      clearTimeout(this.#timer);
      this.#timer = undefined;
      this.#startUnreadTimer(writer);
      onWritten?.();
    });
    this.#startUnreadTimer(writer);
    return hasRoom;
  }

  #startUnreadTimer(writer: Writable): void {
    if (writer.writableLength === 0 || !this.#onUnread) return;
    this.#timer ??= setTimeout(() => {
      const tell = this.#onUnread;
      this.#onUnread = undefined;
      tell?.();
    }, WARN_UNREAD_AFTER_MS).unref();
  }
}

/**
 * Opens the terminal as a `ReadStream`, which can write too, and unlike a `WriteStream` does not
 * block. libuv opens the terminal anew for it, so a worker that inherits reworker's descriptor
 * notices nothing. Where the terminal cannot be opened again, writes still block.
 */
function reopen({
  isTTY,
  fd,
}: typeof process.stdout | typeof process.stderr): Writable | undefined {
  if (!isTTY || process.platform === 'win32') return undefined;
  try {
    return new ReadStream(openSync(`/dev/fd/${fd}`, constants.O_RDWR | constants.O_NOCTTY)).on(
      'error',
      () => {},
    );
  } catch {
    return undefined;
  }
}
