import { stripVTControlCharacters } from 'node:util';
import type { RunReader } from '../output/run-reader.ts';

const LONGEST_SHOWN_LINE = 200;

/** Waits for the line that `--ready` matches. Until it comes, the nearest miss is kept for a message. */
export class ReadyLine {
  /** Resolves at the match, or at `close`. */
  readonly matched: Promise<void>;
  readonly #pattern: RegExp;
  readonly #reader: RunReader;
  /** Every three letters in a row of the pattern's plain text. The line that has most of them is the nearest. */
  readonly #pieces: string[];
  #nearest: { line: string; score: number } | undefined;
  #resolve = (): void => {};

  constructor(pattern: RegExp, reader: RunReader) {
    const texts = pattern.source.toLowerCase().split(/\\.|[$()*+.?[\]^{|}]/);
    this.#pattern = pattern;
    this.#reader = reader;
    this.#pieces = texts.flatMap((text) =>
      [...text].map((_, at) => text.slice(at, at + 3)).slice(0, -2),
    );
    this.matched = new Promise((resolve) => {
      this.#resolve = resolve;
    });
    reader.onLine = (line) => this.#read(stripVTControlCharacters(line).replace(/\r$/, ''));
  }

  /** Returns nothing once the line has come. */
  describeMiss(): string | undefined {
    if (!this.#reader.onLine) return undefined;
    const miss = `no line has matched --ready '${this.#pattern.source}'`;
    if (!this.#nearest) return `${miss}, and the worker has printed none`;
    const { line, score } = this.#nearest;
    return `${miss}. The ${score > 0 ? 'nearest' : 'last'} was ${JSON.stringify(line.slice(-LONGEST_SHOWN_LINE))}`;
  }

  close(): void {
    this.#reader.onLine = undefined;
    this.#resolve();
  }

  #read(line: string): void {
    if (this.#pattern.test(line)) return this.close();
    const lowered = line.toLowerCase();
    const score = this.#pieces.filter((piece) => lowered.includes(piece)).length;
    if (line !== '' && score >= (this.#nearest?.score ?? 0)) this.#nearest = { line, score };
  }
}
