import { LineFilter } from './escapes.ts';
import { lastErrorIn, TAIL_BYTES } from './last-error.ts';
import { splitLines } from './lines.ts';

/** Under `-I` a run's stdout and stderr are one terminal. */
export type Stream = 'stdout' | 'stderr' | 'terminal';

/** Takes a run's output as it was written, before it is shown. */
export type Tap = (chunk: Buffer, stream: Stream) => void;

/** Reads one run's output for reworker's own use. It keeps the end of it, and splits it into lines while somebody listens. */
export class RunReader {
  /** Takes every line, without its newline. */
  onLine: ((line: Buffer) => void) | undefined;
  /** The last chunks of all streams, in the order in which they have come. */
  #tail: Buffer[] = [];
  #tailBytes = 0;
  readonly #unfinished = new Map<Stream, Buffer>();
  readonly #filter = new LineFilter();

  readonly tap: Tap = (chunk, stream) => {
    this.#tail.push(chunk);
    this.#tailBytes += chunk.length;
    if (this.#tailBytes > 8 * TAIL_BYTES) [this.#tail, this.#tailBytes] = [[endOf(this.#tail)], TAIL_BYTES];
    if (!this.onLine) return;
    const bytes = stream === 'terminal' ? this.#filter.push(chunk).bytes : chunk;
    const { lines, rest } = splitLines(Buffer.concat([this.#unfinished.get(stream) ?? Buffer.alloc(0), bytes]));
    this.#unfinished.set(stream, rest);
    for (const line of lines) this.onLine?.(line);
  };

  get lastError(): string | undefined {
    return lastErrorIn(endOf(this.#tail).toString());
  }
}

/** It copies only the bytes that it returns, since a run may write hundreds of megabytes. */
function endOf(chunks: Buffer[]): Buffer {
  let wanted = TAIL_BYTES;
  const parts = chunks.toReversed().map((chunk) => {
    const part = chunk.subarray(Math.max(0, chunk.length - wanted));
    wanted -= part.length;
    return part;
  });
  return Buffer.concat(parts.reverse());
}
