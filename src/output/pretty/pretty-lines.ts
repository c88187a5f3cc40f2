import { isUtf8 } from 'node:buffer';
import { MAX_LINE_BYTES } from '../lines.ts';
import type { Sink, Source } from '../run-output.ts';
import type { Format } from './format.ts';

/** How long the start of a record may wait for its newline. After that it is shown as it is, since it may be a prompt. */
export const UNFINISHED_RECORD_WAIT_MS = 300;
const OPENING_BRACE = 0x7b;
const NEWLINE = 0x0a;
const RETURN = 0x0d;
/** On a terminal, npx draws a spinner and erases it with this. The worker's first record follows with no newline. */
const ERASE_LINE = Buffer.from('\x1b[0K');
const START_OF_OBJECT = /^\{\s*("|$)/;
const NOTHING = Buffer.alloc(0);

/** Replaces each log record in one stream of a run by its readable form. Every other byte passes as it is. */
export class PrettyLines implements Sink {
  readonly #format: Format;
  readonly #source: Source;
  readonly #next: Sink;
  /** The unfinished last line, while it may still become a record. */
  #waiting: Buffer = NOTHING;
  /** Set once the start of the current line has been passed on. Its rest cannot be a record then. */
  #isInLine = false;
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
      this.#isInLine = false;
      start = at + ERASE_LINE.length;
    }
    this.#convert(chunk.subarray(start));
  }

  close(): void {
    this.#stopTimer();
    const shown = this.#prettify(this.#waiting) ?? this.#waiting;
    if (shown.length > 0) this.#next.write(shown);
    this.#next.close();
  }

  #convert(chunk: Buffer): void {
    const bytes = this.#waiting.length > 0 ? Buffer.concat([this.#waiting, chunk]) : chunk;
    const parts: Buffer[] = [];
    let [start, passedUpTo] = [0, 0];
    for (let end = bytes.indexOf(NEWLINE); end >= 0; end = bytes.indexOf(NEWLINE, start)) {
      const mayBeRecord = !this.#isInLine && bytes[start] === OPENING_BRACE;
      const shown = mayBeRecord ? this.#prettify(bytes.subarray(start, end)) : undefined;
      if (shown) {
        parts.push(bytes.subarray(passedUpTo, start), shown);
        passedUpTo = end;
      }
      start = end + 1;
      this.#isInLine = false;
    }
    const rest = bytes.subarray(start);
    this.#isInLine ||= rest.length > 0 && !mayBecomeRecord(rest);
    this.#waiting = this.#isInLine ? NOTHING : rest;
    if (start > 0 || this.#isInLine) this.#stopTimer();
    if (this.#waiting.length > 0) this.#timer ??= this.#startTimer();

    const last = bytes.subarray(passedUpTo, bytes.length - this.#waiting.length);
    if (last.length > 0)
      this.#next.write(parts.length > 0 ? Buffer.concat([...parts, last]) : last);
  }

  /** A terminal ends its lines in CR LF, so the lines of the result end as the record does. */
  #prettify(line: Buffer): Buffer | undefined {
    const hasReturn = line.at(-1) === RETURN;
    if (line.length - Number(hasReturn) > MAX_LINE_BYTES || !isUtf8(line)) return undefined;
    const text = this.#format(line.toString());
    if (text === undefined) return undefined;
    return Buffer.from(hasReturn ? `${text.replaceAll('\n', '\r\n')}\r` : text);
  }

  /** The rest of the line may be in the pipe already, unread because the screen is slow or reworker was busy. */
  #startTimer(): NodeJS.Timeout {
    const afterReading = (): void => {
      if (this.#timer !== timer) return;
      this.#timer = undefined;
      const waiting = this.#waiting;
      [this.#waiting, this.#isInLine] = [NOTHING, true];
      this.#next.write(waiting);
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
