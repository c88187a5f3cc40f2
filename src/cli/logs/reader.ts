import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { wholeLines } from '../../output/lines.ts';
import type { LogRecord } from '../../output/messages.ts';
import type { Stream } from '../../output/run-reader.ts';
import { decode, type Entry } from './entries.ts';
import { entryFilesIn } from './store.ts';

/** One event, or some whole lines of output with their newlines. */
export type Block = { record: LogRecord } | Output;

export interface Output {
  time: number;
  worker: string | undefined;
  stream: Stream;
  text: string;
}

export interface Selection {
  /** If this is empty, all workers are read, and so are the events that concern them all. */
  workers: string[];
  /** Whether to read only the newest run of each worker. */
  run: boolean;
}

/** `owner` stands for one worker of one journal. */
type ReadEntry = Entry & { owner: string };
type OutputEntry = ReadEntry & { kind: 'output' };

/** Reads journals, and on each later call reads what has been added to them. */
export class LogReader {
  /** The names of all the workers that the journals have, selected or not. */
  readonly names = new Set<string>();
  readonly #journals: string[];
  readonly #selection: Selection;
  readonly #newestRuns = new Map<string, ReadEntry & { kind: 'run' }>();
  /** For each stream, this is its last entry, with the bytes of its unfinished line. */
  readonly #unfinished = new Map<string, OutputEntry>();
  #offsets = new Map<string, number>();

  constructor(journals: string[], selection: Selection) {
    this.#journals = journals;
    this.#selection = selection;
  }

  /** Whether a selected worker writes straight to reworker's own streams. */
  get lacksOutput(): boolean {
    return [...this.#newestRuns.values()].some((run) => !run.isRecorded && this.#isNamed(run));
  }

  read(): Block[] {
    const entries = this.#readEntries();
    for (const entry of entries) {
      if (entry.worker !== undefined) this.names.add(entry.worker);
      if (entry.kind === 'run') this.#newestRuns.set(entry.owner, entry);
    }
    return entries
      .filter(
        (entry) => this.#isNamed(entry) && (!this.#selection.run || this.#isOfNewestRun(entry)),
      )
      .flatMap((entry): Block | [] => {
        if (entry.kind === 'event') return { record: entry.record };
        return entry.kind === 'output' ? this.#wholeLinesOf(entry) : [];
      });
  }

  /** Works like `read`, and adds the lines that have no newline yet, such as a prompt. */
  readRest(): Block[] {
    const blocks = this.read();
    const rest = [...this.#unfinished.values()].map((entry) => outputOf(entry, `${entry.bytes}\n`));
    this.#unfinished.clear();
    return [...blocks, ...rest];
  }

  #readEntries(): ReadEntry[] {
    const offsets = new Map<string, number>();
    const entries = this.#journals.flatMap((journal) =>
      entryFilesIn(journal).flatMap((path) => {
        const offset = this.#offsets.get(path) ?? 0;
        const decoded = decode(readFrom(path, offset));
        offsets.set(path, offset + decoded.length);
        return decoded.entries.map((entry) => ({ ...entry, owner: `${journal}\0${entry.worker}` }));
      }),
    );
    this.#offsets = offsets;
    return entries.sort((one, other) => one.time - other.time || one.number - other.number);
  }

  #isNamed({ worker }: Entry): boolean {
    const { workers } = this.#selection;
    return workers.length === 0 || (worker !== undefined && workers.includes(worker));
  }

  /**
   * A run has its own output, and reworker's lines about its worker since it began. It also has the
   * output of the checks since then, which says why there is no newer run.
   */
  #isOfNewestRun(entry: ReadEntry): boolean {
    if (entry.worker === undefined && this.names.size > 0) return false;
    const run = this.#newestRuns.get(entry.owner);
    if (entry.kind === 'output' && entry.source !== undefined) return entry.source === run?.source;
    return entry.number > (run?.number ?? 0);
  }

  #wholeLinesOf(entry: OutputEntry): Output | [] {
    const key = `${entry.owner}\0${entry.source}\0${entry.stream}`;
    const before = this.#unfinished.get(key)?.bytes;
    const { whole, rest } = wholeLines(before ? Buffer.concat([before, entry.bytes]) : entry.bytes);
    this.#unfinished.delete(key);
    if (rest.length > 0) this.#unfinished.set(key, { ...entry, bytes: rest });
    return whole.length > 0 ? outputOf(entry, whole.toString()) : [];
  }
}

function outputOf({ time, worker, stream }: OutputEntry, text: string): Output {
  return { time, worker, stream, text };
}

/** The file may be removed at any moment. Root may read another user's, so no link is followed. */
function readFrom(path: string, offset: number): Buffer {
  let fd: number | undefined;
  try {
    fd = openSync(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
    const buffer = Buffer.alloc(Math.max(0, fstatSync(fd).size - offset));
    return buffer.subarray(0, readSync(fd, buffer, 0, buffer.length, offset));
  } catch {
    return Buffer.alloc(0);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
