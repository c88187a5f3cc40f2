import { setImmediate as nextTurn } from 'node:timers/promises';
import { LineFilter } from './escapes.ts';
import { lastErrorIn, TAIL_BYTES } from './last-error.ts';
import { wholeLines } from './lines.ts';

/** What a run has left behind may go on writing, so its pipes are read for only this many turns of the event loop. */
const MOST_TURNS_TO_CATCH_UP = 50;

/** Under `-I` a run's stdout and stderr are one terminal. */
export type Stream = 'stdout' | 'stderr' | 'terminal';

/** Takes a run's output as it was written, before it is shown. */
export type Tap = (chunk: Buffer, stream: Stream) => void;

/** Reads one run's output for reworker's own use. It keeps the end of it, and splits it into lines while somebody listens. */
export class RunReader {
  /** Takes every line, without its newline. */
  onLine: ((line: string) => void) | undefined;
  /** The last chunks of each stream, so that a flood on one cannot push out the error on another. The stream that wrote last comes last. */
  readonly #tails = new Map<Stream, { chunks: Buffer[]; bytes: number }>();
  #chunkCount = 0;
  readonly #unfinished = new Map<Stream, Buffer>();
  readonly #filter = new LineFilter();

  readonly tap: Tap = (chunk, stream) => {
    this.#chunkCount++;
    this.#keep(chunk, stream);
    if (!this.onLine) return;
    const bytes = stream === 'terminal' ? this.#filter.push(chunk).bytes : chunk;
    const { whole, rest } = wholeLines(
      Buffer.concat([this.#unfinished.get(stream) ?? Buffer.alloc(0), bytes]),
    );
    this.#unfinished.set(stream, rest);
    for (const line of whole.toString().split('\n').slice(0, -1)) this.onLine?.(line);
  };

  /** For a run that has ended, whose last output is in its pipes by now. Between two turns, the event loop looks at those. */
  async whenCaughtUp(): Promise<void> {
    for (
      let turns = 0, before = -1;
      turns < MOST_TURNS_TO_CATCH_UP && before !== this.#chunkCount;
      turns += 2
    ) {
      before = this.#chunkCount;
      await nextTurn().then(nextTurn);
    }
  }

  get lastError(): string | undefined {
    return lastErrorIn([...this.#tails.values()].map(({ chunks }) => endOf(chunks)).join('\n'));
  }

  #keep(chunk: Buffer, stream: Stream): void {
    const tail = this.#tails.get(stream) ?? { chunks: [], bytes: 0 };
    tail.chunks.push(chunk);
    tail.bytes += chunk.length;
    // The newline that marks a stream's end must not make it the last to have written.
    if (chunk.length > 1) this.#tails.delete(stream);
    this.#tails.set(
      stream,
      tail.bytes > 8 * TAIL_BYTES ? { chunks: [endOf(tail.chunks)], bytes: TAIL_BYTES } : tail,
    );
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
