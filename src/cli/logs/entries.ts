// The format of a journal's files. An entry is one line of JSON. After an entry of output come its
// bytes as the worker wrote them, so that recording them takes no work for each line.
import type { LogRecord } from '../../output/messages.ts';
import type { Stream } from '../../output/run-reader.ts';

export type EntryBody =
  | { kind: 'event'; record: LogRecord }
  /** The output with this `source` is that of the worker's newest run from now on. */
  | { kind: 'run'; source: number; isRecorded: boolean }
  /** Each run and each spare is a `source`. A check or a compiler has none. */
  | { kind: 'output'; source: number | undefined; stream: Stream };

export type Entry = EntryBody & {
  /** This counts the entries of all the files of one journal, and so gives their order. */
  number: number;
  time: number;
  worker: string | undefined;
  bytes: Buffer;
};

export function encode({ bytes, ...rest }: Entry): Buffer {
  return Buffer.concat([
    Buffer.from(`${JSON.stringify({ ...rest, length: bytes.length })}\n`),
    bytes,
  ]);
}

/** Returns the whole entries, and how many bytes they take. The last may still be being written. */
export function decode(data: Buffer): { entries: Entry[]; length: number } {
  const entries: Entry[] = [];
  let start = 0;
  for (let end = data.indexOf(0x0a); end >= 0; end = data.indexOf(0x0a, start)) {
    const header = parse(data.toString('utf8', start, end));
    if (!header || end + 1 + header.length > data.length) break;
    start = end + 1 + header.length;
    entries.push({ ...header, bytes: data.subarray(end + 1, start) });
  }
  return { entries, length: start };
}

/** A crash of the machine can leave anything at the end of a file. */
function parse(line: string): (Entry & { length: number }) | undefined {
  try {
    const header = JSON.parse(line);
    return header.length >= 0 ? header : undefined;
  } catch {
    return undefined;
  }
}
