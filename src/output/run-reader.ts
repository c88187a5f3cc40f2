import { setImmediate as nextTurn } from 'node:timers/promises';
import { LineFilter } from './escapes.ts';
import { lastErrorIn, TAIL_BYTES } from './last-error.ts';
import { wholeLines } from './lines.ts';

/**
 * Processes that a run has left behind may go on writing, so reworker waits for its last output for
 * at most this many turns of the event loop.
 */
const MAX_CATCH_UP_TURNS = 50;

/** Under `-I` a run's stdout and stderr are one terminal. */
export type Stream = 'stdout' | 'stderr' | 'terminal';

/** A tap receives a run's output as it was written, before it is shown. */
export type Tap = (chunk: Buffer, stream: Stream) => void;

/**
 * Reads one run's output for reworker's own use. It keeps the end of the output for `lastError`,
 * and splits the output into lines while `onLine` is set.
 */
export class RunReader {
  /** This is called with every line, without its newline. */
  onLine: ((line: string) => void) | undefined;
  /**
   * Each stream's last chunks are kept separately, so that a flood on one stream cannot push out an
   * error on another. The stream that wrote most recently is last in the map.
   */
  readonly #tails = new Map<Stream, { chunks: Buffer[]; bytes: number }>();
  #chunkCount = 0;
  readonly #unfinished = new Map<Stream, Buffer>();
  readonly #filter = new LineFilter();

  readonly tap: Tap = (chunk, stream) => {
    this.#chunkCount++;
    this.#addToTail(chunk, stream);
    if (!this.onLine) return;
    const bytes = stream === 'terminal' ? this.#filter.push(chunk).bytes : chunk;
    const { whole, rest } = wholeLines(
      Buffer.concat([this.#unfinished.get(stream) ?? Buffer.alloc(0), bytes]),
    );
    this.#unfinished.set(stream, rest);
    for (const line of whole.toString().split('\n').slice(0, -1)) this.onLine?.(line);
  };

  /**
   * Resolves when the last output of a run that has ended has been read. That output is already in
   * the pipes, and the event loop polls them between two turns. So two turns without a new chunk
   * mean that the pipes are empty.
   */
  async whenCaughtUp(): Promise<void> {
    for (
      let turns = 0, before = -1;
      turns < MAX_CATCH_UP_TURNS && before !== this.#chunkCount;
      turns += 2
    ) {
      before = this.#chunkCount;
      await nextTurn().then(nextTurn);
    }
  }

  get lastError(): string | undefined {
    return lastErrorIn([...this.#tails.values()].map(({ chunks }) => endOf(chunks)).join('\n'));
  }

  #addToTail(chunk: Buffer, stream: Stream): void {
    const tail = this.#tails.get(stream) ?? { chunks: [], bytes: 0 };
    tail.chunks.push(chunk);
    tail.bytes += chunk.length;
    // Deleting the entry moves the stream to the end of the map. The single newline that is sent
    // when a stream closes must not do that.
    if (chunk.length > 1) this.#tails.delete(stream);
    this.#tails.set(
      stream,
      tail.bytes > 8 * TAIL_BYTES ? { chunks: [endOf(tail.chunks)], bytes: TAIL_BYTES } : tail,
    );
  }
}

/**
 * Returns the last `TAIL_BYTES` of the chunks. It copies only those bytes, since a run may write
 * hundreds of megabytes.
 */
function endOf(chunks: Buffer[]): Buffer {
  let wanted = TAIL_BYTES;
  const parts = chunks.toReversed().map((chunk) => {
    const part = chunk.subarray(Math.max(0, chunk.length - wanted));
    wanted -= part.length;
    return part;
  });
  return Buffer.concat(parts.reverse());
}
