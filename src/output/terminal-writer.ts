// Node's own writes to a terminal block. A terminal that is not read, as after Ctrl-S, would then stop all supervising.
import { constants, fstatSync, openSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { ReadStream } from 'node:tty';

export const UNREAD_AFTER_MS = 5000;

/** Writes to stdout and stderr, without blocking if they are terminals. What a terminal does not take at once waits in order. */
export class TerminalWriter {
  readonly #writers = new Map<NodeJS.WriteStream, Writable>();
  #onUnread: (() => void) | undefined;
  #timer: NodeJS.Timeout | undefined;

  /** `onUnread` is called once, if a terminal takes nothing for a while. */
  constructor(onUnread: () => void) {
    const { stdout, stderr } = process;
    this.#onUnread = onUnread;
    const forStdout = reopen(stdout);
    // One terminal gets one queue, so that its lines keep their order.
    const forStderr =
      forStdout && fstatSync(1).rdev === fstatSync(2).rdev ? forStdout : reopen(stderr);
    if (forStdout) this.#writers.set(stdout, forStdout);
    if (forStderr) this.#writers.set(stderr, forStderr);
  }

  /** As `to.write`. */
  write(to: NodeJS.WriteStream, bytes: Buffer | string, onWritten?: () => void): boolean {
    const writer = this.#writers.get(to);
    if (!writer) return to.write(bytes, onWritten);
    const hasRoom = writer.write(bytes, (error) => {
      if (error) to.emit('error', error);
      clearTimeout(this.#timer);
      this.#timer = undefined;
      this.#watch(writer);
      onWritten?.();
    });
    this.#watch(writer);
    return hasRoom;
  }

  #watch(writer: Writable): void {
    if (writer.writableLength === 0 || !this.#onUnread) return;
    this.#timer ??= setTimeout(() => {
      const tell = this.#onUnread;
      this.#onUnread = undefined;
      tell?.();
    }, UNREAD_AFTER_MS).unref();
  }
}

/**
 * A `ReadStream` can write too, and unlike a `WriteStream` it does not block. libuv opens the terminal anew for it, so a
 * worker that inherits ours notices nothing. Where it may not, the writes block as before.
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
