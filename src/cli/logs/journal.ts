import { join } from 'node:path';
import { reasonOf } from '../../errors.ts';
import type { ReworkerEvent } from '../../events.ts';
import { recordOf } from '../../output/messages.ts';
import type { Recorder, Recording } from '../../output/recording.ts';
import type { Entry, EntryBody } from './entries.ts';
import { createJournal, pruneJournals } from './store.ts';
import { WorkerFiles } from './worker-files.ts';

const NOTHING = Buffer.alloc(0);

/**
 * Records one reworker's events and its workers' output, for `reworker logs`. Once it is open, it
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
    try {
      this.#filesOf(entry.worker, this.#socket).write(entry);
    } catch (error) {
      return this.#warn(error);
    }
    if (entry.kind === 'event' && entry.record.message === this.unrecordedWarning?.message)
      this.unrecordedWarning = undefined;
    else if (this.unrecordedWarning) this.addEvent(this.unrecordedWarning);
  }

  #filesOf(worker: string | undefined, socket: string): WorkerFiles {
    const newPath = (): string => join(createJournal(this.#id, socket), String(++this.#fileCount));
    const files = this.#files.get(worker) ?? new WorkerFiles(newPath);
    this.#files.set(worker, files);
    return files;
  }

  #warn(error: unknown): void {
    if (this.#hasWarned) return;
    this.#hasWarned = true;
    const message = `lines are missing from "reworker logs", since ${reasonOf(error)}. The workers keep running`;
    const warning = { type: 'warning', code: 'no-logs', time: Date.now(), message } as const;
    this.unrecordedWarning = warning;
    this.#onWarning(warning);
  }
}
