import { closeSync, existsSync, ftruncateSync, openSync, rmSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { reasonOf } from '../../errors.ts';
import type { ReworkerEvent } from '../../events.ts';
import { recordOf } from '../../output/messages.ts';
import type { Recorder, Recording } from '../../output/recording.ts';
import { type Entry, type EntryBody, encode } from './entries.ts';
import { createJournal, pruneJournals } from './store.ts';

/**
 * Each worker has two files of at most this size, so that a flood from one worker cannot push out
 * the traceback of another.
 */
const MAX_FILE_BYTES = 4 * 1024 * 1024;
const NOTHING = Buffer.alloc(0);

interface WorkerFiles {
  /** The older file, and the one that is being written. */
  paths: string[];
  size: number;
  /** Each file begins with this entry again, so that `--run` works once the first is gone. */
  newestRun: Entry | undefined;
}

/**
 * Records one reworker's events and its workers' output, for `reworker logs`. It writes at once and
 * buffers nothing. So a line is on disk before any command can learn of it, even after a SIGKILL.
 */
export class Journal implements Recorder {
  /** The warning that lines are being lost, until there is room to record it. */
  unrecordedWarning: (ReworkerEvent & { type: 'warning' }) | undefined;
  readonly #id: string;
  readonly #onWarning: (event: ReworkerEvent) => void;
  readonly #files = new Map<string | undefined, WorkerFiles>();
  /** The entries that have come before `open`. */
  #early: Entry[] | undefined = [];
  #socket: string | undefined;
  #entryCount = 0;
  #sourceCount = 0;
  #fileCount = 0;
  #lastTime = 0;
  #hasWarned = false;

  constructor(id: string, onWarning: (event: ReworkerEvent) => void) {
    this.#id = id;
    this.#onWarning = onWarning;
  }

  /**
   * Begins to write. Without a control socket nothing is recorded, since others could not tell that
   * the journal is in use.
   */
  open(socket: string | undefined): void {
    const early = this.#early ?? [];
    this.#early = undefined;
    this.#socket = socket;
    for (const entry of early) this.#write(entry);
    if (socket) void pruneJournals({ id: this.#id, socket });
  }

  addEvent(event: ReworkerEvent): void {
    this.#add(event.worker, { kind: 'event', record: recordOf(event) });
  }

  record(worker: string | undefined, isHelper: boolean): Recording {
    let source = isHelper ? undefined : ++this.#sourceCount;
    let hasRun = false;
    return {
      write: (bytes, stream) => this.#add(worker, { kind: 'output', source, stream }, bytes),
      beginRun: (isRecorded) => {
        // The host of a Python debugger passes on the output of one run after another.
        if (hasRun || source === undefined) source = ++this.#sourceCount;
        hasRun = true;
        this.#add(worker, { kind: 'run', source, isRecorded });
      },
    };
  }

  #add(worker: string | undefined, body: EntryBody, bytes: Buffer = NOTHING): void {
    // The journals of several reworkers are merged by time, so it must not go back with the clock.
    this.#lastTime = Math.max(this.#lastTime, Date.now());
    const entry = { number: ++this.#entryCount, time: this.#lastTime, worker, ...body, bytes };
    if (this.#early) this.#early.push(entry);
    else this.#write(entry);
  }

  #write(entry: Entry): void {
    if (!this.#socket) return;
    const files = this.#filesOf(entry.worker);
    const data = encode(entry);
    try {
      // A cleaner of temporary files may have removed the file, and the folder with it.
      const hasFile = existsSync(files.paths.at(-1) ?? '');
      if (!hasFile || files.size + data.length > MAX_FILE_BYTES)
        this.#beginFile(files, this.#socket);
      append(files, data);
    } catch (error) {
      return this.#warn(error);
    } finally {
      if (entry.kind === 'run') files.newestRun = entry;
    }
    if (entry.kind === 'event' && entry.record.message === this.unrecordedWarning?.message)
      this.unrecordedWarning = undefined;
    else if (this.unrecordedWarning) this.addEvent(this.unrecordedWarning);
  }

  #filesOf(worker: string | undefined): WorkerFiles {
    const files = this.#files.get(worker) ?? {
      paths: [],
      size: 0,
      newestRun: undefined,
    };
    this.#files.set(worker, files);
    return files;
  }

  #beginFile(files: WorkerFiles, socket: string): void {
    for (const old of files.paths.splice(0, files.paths.length - 1)) rmSync(old, { force: true });
    const path = join(createJournal(this.#id, socket), String(++this.#fileCount));
    closeSync(openSync(path, 'wx', 0o600));
    files.size = 0;
    files.paths.push(path);
    if (files.newestRun) append(files, encode(files.newestRun));
  }

  #warn(error: unknown): void {
    const message = `lines are missing from "reworker logs", since ${reasonOf(error)}. The workers keep running`;
    const warning = { type: 'warning', code: 'no-logs', time: Date.now(), message } as const;
    if (this.#hasWarned) return;
    this.#hasWarned = true;
    this.unrecordedWarning = warning;
    this.#onWarning(warning);
  }
}

/** The file is open only meanwhile, so that the journal takes no descriptor that a worker needs. */
function append(files: WorkerFiles, data: Buffer): void {
  const fd = openSync(files.paths.at(-1) ?? '', 'r+');
  try {
    for (let done = 0; done < data.length; )
      done += writeSync(fd, data, done, data.length - done, files.size + done);
    files.size += data.length;
  } catch (error) {
    // A full disk may have taken a part, after which no later entry could be read.
    ftruncateSync(fd, files.size);
    throw error;
  } finally {
    closeSync(fd);
  }
}
