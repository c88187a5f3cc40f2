import { LineFilter } from './escapes.ts';
import { lastErrorIn } from './last-error.ts';
import { splitLines } from './lines.ts';

const TAIL_BYTES = 16 * 1024;

/** Under `-I` a run's stdout and stderr are one terminal. */
export type Stream = 'stdout' | 'stderr' | 'terminal';

/** Takes a run's output as it was written, before it is shown. */
export type Tap = (chunk: Buffer, stream: Stream) => void;

interface StreamState {
  tail: Buffer[];
  tailBytes: number;
  unfinished: Buffer;
  filter: LineFilter | undefined;
}

/** Reads one run's output for reworker's own use. It keeps the end of it, and splits it into lines while somebody listens. */
export class RunReader {
  /** Takes every line, without its newline. */
  onLine: ((line: Buffer) => void) | undefined;
  readonly #streams = new Map<Stream, StreamState>();

  readonly tap: Tap = (chunk, stream) => {
    const state = this.#stateOf(stream);
    state.tail.push(chunk);
    state.tailBytes += chunk.length;
    if (state.tailBytes > 8 * TAIL_BYTES) [state.tail, state.tailBytes] = [[tailOf(state)], TAIL_BYTES];
    if (!this.onLine) return;
    const { lines, rest } = splitLines(Buffer.concat([state.unfinished, state.filter?.push(chunk).bytes ?? chunk]));
    state.unfinished = rest;
    for (const line of lines) this.onLine?.(line);
  };

  get lastError(): string | undefined {
    const errorIn = (stream: Stream): string | undefined => lastErrorIn(tailOf(this.#stateOf(stream)).toString());
    return errorIn('stderr') ?? errorIn('terminal') ?? errorIn('stdout');
  }

  #stateOf(stream: Stream): StreamState {
    const known = this.#streams.get(stream);
    if (known) return known;
    const filter = stream === 'terminal' ? new LineFilter() : undefined;
    const state = { tail: [], tailBytes: 0, unfinished: Buffer.alloc(0), filter };
    this.#streams.set(stream, state);
    return state;
  }
}

/** It copies only the bytes that it returns, since a run may write hundreds of megabytes. */
function tailOf({ tail }: StreamState): Buffer {
  let wanted = TAIL_BYTES;
  const parts = tail.toReversed().map((chunk) => {
    const part = chunk.subarray(Math.max(0, chunk.length - wanted));
    wanted -= part.length;
    return part;
  });
  return Buffer.concat(parts.reverse());
}
