import { isUtf8 } from 'node:buffer';
import { MAX_LINE_BYTES } from '../lines.ts';
import type { Sink, Source } from '../run-output.ts';
import type { Format } from './format.ts';

/**
 * The start of a record waits this long for its newline. After that it is shown as it is, since it
 * may be a prompt.
 */
export const UNFINISHED_RECORD_WAIT_MS = 300;
const OPENING_BRACE = 0x7b;
const NEWLINE = 0x0a;
const RETURN = 0x0d;
/**
 * On a terminal, npx draws a spinner and erases it with this sequence. The worker's first record
 * follows with no newline before it, so the sequence counts as the start of a line.
 */
const ERASE_LINE = Buffer.from('\x1b[0K');
const START_OF_OBJECT = /^\{\s*("|$)/;
const NOTHING = Buffer.alloc(0);

/**
 * Replaces each log record in one stream of a run by its readable form. Every other byte passes as
 * it is.
 */
export class PrettyLines implements Sink {
  readonly #format: Format;
  readonly #source: Source;
  readonly #next: Sink;
  /** The unfinished last line is buffered here for as long as it may still become a record. */
  #buffered: Buffer = NOTHING;
  /**
   * This is set once the start of the current line has been passed on. The rest of that line cannot
   * be a record.
   */
  #isMidLine = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(format: Format, source: Source, next: Sink) {
    this.#format = format;
    this.#source = source;
    this.#next = next;
  }

  write(chunk: Buffer): void {
    let start = 0;
    for (let at = chunk.indexOf(ERASE_LINE); at >= 0; at = chunk.indexOf(ERASE_LINE, start)) {
      this.#convert(chunk.subarray(start, at + ERASE_LINE.length));
      this.#isMidLine = false;
      start = at + ERASE_LINE.length;
    }
    this.#convert(chunk.subarray(start));
  }

  close(): void {
    this.#stopTimer();
    const shown = this.#prettify(this.#buffered) ?? this.#buffered;
    if (shown.length > 0) this.#next.write(shown);
    this.#next.close();
  }

  #convert(chunk: Buffer): void {
    const bytes = this.#buffered.length > 0 ? Buffer.concat([this.#buffered, chunk]) : chunk;
    const parts: Buffer[] = [];
    let [start, passedUpTo] = [0, 0];
    for (let end = bytes.indexOf(NEWLINE); end >= 0; end = bytes.indexOf(NEWLINE, start)) {
      const mayBeRecord = !this.#isMidLine && bytes[start] === OPENING_BRACE;
      const shown = mayBeRecord ? this.#prettify(bytes.subarray(start, end)) : undefined;
      if (shown) {
        parts.push(bytes.subarray(passedUpTo, start), shown);
        passedUpTo = end;
      }
      start = end + 1;
      this.#isMidLine = false;
    }
    const rest = bytes.subarray(start);
    this.#isMidLine ||= rest.length > 0 && !mayBecomeRecord(rest);
    this.#buffered = this.#isMidLine ? NOTHING : rest;
    if (start > 0 || this.#isMidLine) this.#stopTimer();
    if (this.#buffered.length > 0) this.#timer ??= this.#startTimer();

    const last = bytes.subarray(passedUpTo, bytes.length - this.#buffered.length);
    if (last.length > 0)
      this.#next.write(parts.length > 0 ? Buffer.concat([...parts, last]) : last);
  }

  /**
   * Returns the readable form of a line, or nothing if it is not a record. If the line ends in CR
   * LF, as it does on a terminal, so does each line of the result.
   */
  #prettify(line: Buffer): Buffer | undefined {
    const hasReturn = line.at(-1) === RETURN;
    if (line.length - Number(hasReturn) > MAX_LINE_BYTES || !isUtf8(line)) return undefined;
    const text = this.#format(line.toString());
    if (text === undefined) return undefined;
    return Buffer.from(hasReturn ? `${text.replaceAll('\n', '\r\n')}\r` : text);
  }

  /**
   * Starts the time limit for an unfinished record. The rest of its line may already be in the
   * pipe, unread because the screen is slow or reworker was busy. So the timer starts over while
   * the source is paused, and allows one more read before it gives up.
   */
  #startTimer(): NodeJS.Timeout {
    const afterReading = (): void => {
      if (this.#timer !== timer) return;
      this.#timer = undefined;
      const buffered = this.#buffered;
      [this.#buffered, this.#isMidLine] = [NOTHING, true];
      this.#next.write(buffered);
    };
    const timer = setTimeout(() => {
      if (this.#source.isPaused()) timer.refresh();
      else setImmediate(afterReading);
    }, UNFINISHED_RECORD_WAIT_MS).unref();
    return timer;
  }

  #stopTimer(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}

function mayBecomeRecord(start: Buffer): boolean {
  // The extra byte is for a terminal's CR.
  return (
    start.length <= MAX_LINE_BYTES + 1 && START_OF_OBJECT.test(start.toString('latin1', 0, 16))
  );
}
