import type { LineFilter } from './escapes.ts';
import { splitLines } from './lines.ts';
import type { Sink } from './run-output.ts';

/** Passes a stream on as it is, and first gives each of its lines to `onLine`, without the newline. */
export function readLines(onLine: (line: Buffer) => void, filter: LineFilter | undefined, next: Sink): Sink {
  let unfinished: Buffer = Buffer.alloc(0);
  return {
    write(chunk) {
      const { lines, rest } = splitLines(Buffer.concat([unfinished, filter?.push(chunk).bytes ?? chunk]));
      unfinished = rest;
      for (const line of lines) onLine(line);
      next.write(chunk);
    },
    close() {
      if (unfinished.length > 0) onLine(unfinished);
      next.close();
    },
  };
}
