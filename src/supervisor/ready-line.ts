import { stripVTControlCharacters } from 'node:util';
import type { RunReader } from '../output/run-reader.ts';

const MAX_SHOWN_LINE_LENGTH = 200;

/**
 * Waits for a line of output that matches `--ready`. Until one comes, it keeps the line that is
 * most like the pattern, for the warning that the run is not ready.
 */
export class ReadyLine {
  /** Resolves at the match, or at `close`. */
  readonly matched: Promise<void>;
  readonly #pattern: RegExp;
  readonly #reader: RunReader;
  /**
   * These are all the sequences of three characters in the pattern's literal text. The line that
   * contains the most of them is the nearest to a match.
   */
  readonly #trigrams: string[];
  #nearest: { line: string; score: number } | undefined;
  #resolve = (): void => {};

  constructor(pattern: RegExp, reader: RunReader) {
    const texts = pattern.source.toLowerCase().split(/\\.|[$()*+.?[\]^{|}]/);
    this.#pattern = pattern;
    this.#reader = reader;
    this.#trigrams = texts.flatMap((text) =>
      [...text].map((_, at) => text.slice(at, at + 3)).slice(0, -2),
    );
    this.matched = new Promise((resolve) => {
      this.#resolve = resolve;
    });
    reader.onLine = (line) => this.#read(stripVTControlCharacters(line).replace(/\r$/, ''));
  }

  /**
   * Says why the run is not ready yet. Returns nothing once a line has matched, or after `close`.
   */
  describeMiss(): string | undefined {
    if (!this.#reader.onLine) return undefined;
    const miss = `no line has matched --ready '${this.#pattern.source}'`;
    if (!this.#nearest) return `${miss}, and the worker has printed none`;
    const { line, score } = this.#nearest;
    return `${miss}. The ${score > 0 ? 'nearest' : 'last'} was ${JSON.stringify(line.slice(-MAX_SHOWN_LINE_LENGTH))}`;
  }

  close(): void {
    this.#reader.onLine = undefined;
    this.#resolve();
  }

  #read(line: string): void {
    if (this.#pattern.test(line)) return this.close();
    const lowered = line.toLowerCase();
    const score = this.#trigrams.filter((trigram) => lowered.includes(trigram)).length;
    if (line !== '' && score >= (this.#nearest?.score ?? 0)) this.#nearest = { line, score };
  }
}
