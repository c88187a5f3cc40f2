// Makes reworker's own lines fewer when there are several workers: a save is named once, and each
// worker then gets one line. The events stay as they are, and `--verbose` shows each of them.
import type { LogRecord } from './messages.ts';

/**
 * One save wakes the timers of all workers within a millisecond or two. A longer delay would let
 * their reactions to the stop signal come before the line that explains them.
 */
const MERGE_RESTARTS_WITHIN_MS = 5;
/** A worker that restarts a little later than the others does so for the same save. */
const SAME_SAVE_WITHIN_MS = 1000;

/** If a boot takes longer than this, the user is told first that it has begun. */
const MAX_START_DELAY_MS = 10_000;

/** `isRepeat` says that the line only adds a worker to the restart that was last printed. */
type PrintLine = (record: LogRecord, isRepeat?: boolean) => void;

export class StackLines {
  readonly #print: PrintLine;
  /** After a `restarting` line, all lines are delayed, so that they stay in order. */
  #delayed: LogRecord[] = [];
  /** The `started` line of a run that follows a save waits here for the end of the boot. */
  readonly #starts = new Map<string | undefined, LogRecord>();
  #lastRestart: { message: string; time: number; workers: (string | undefined)[] } | undefined;

  constructor(print: PrintLine) {
    this.#print = print;
  }

  /** Call this with every event, also with those of level `debug`. */
  add(record: LogRecord): void {
    const { type, worker, level } = record;
    if (type === 'started' && record.sinceSaveMs !== undefined) {
      this.#starts.set(worker, record);
      const showAlone = (): void => {
        if (this.#starts.get(worker) === record && this.#starts.delete(worker)) this.#queue(record);
      };
      return void setTimeout(showAlone, MAX_START_DELAY_MS).unref();
    }
    const [start, isShown] = [this.#starts.get(worker), level !== 'debug'];
    const isOfStart = start?.type === 'started' && 'pid' in record && record.pid === start.pid;
    const endsBoot = isOfStart && ['booted', 'exited', 'stopped'].includes(type);
    if (start && (endsBoot || (isOfStart && isShown))) {
      this.#starts.delete(worker);
      if (isShown && (type === 'ready' || type === 'booted'))
        return this.#queue({ ...record, message: `${start.message} · ${record.message}` });
      // The line about the end of a run has its pid too, and a run that is stopped as it boots is
      // of no interest.
      if (type === 'booted') this.#queue(start);
    }
    if (isShown) this.#queue(record);
  }

  #queue(record: LogRecord): void {
    if (this.#delayed.length === 0 && record.type !== 'restarting') return this.#print(record);
    if (this.#delayed.push(record) === 1) setTimeout(() => this.#flush(), MERGE_RESTARTS_WITHIN_MS);
  }

  #flush(): void {
    const records = this.#delayed.splice(0);
    for (const record of records) {
      const same = records.filter(
        ({ type, message }) => type === 'restarting' && message === record.message,
      );
      if (record.type !== 'restarting') this.#print(record);
      else if (record === same[0])
        this.#printRestart(record, [...new Set(same.map(({ worker }) => worker))]);
    }
  }

  #printRestart(record: LogRecord, workers: (string | undefined)[]): void {
    const { message, time } = record;
    const last = this.#lastRestart;
    const worker = workers.join(', ');
    if (
      last?.message === message &&
      time - last.time < SAME_SAVE_WITHIN_MS &&
      !workers.some((each) => last.workers.includes(each))
    ) {
      last.workers.push(...workers);
      return this.#print({ ...record, worker, message: 'restarting too' }, true);
    }
    this.#lastRestart = { message, time, workers };
    this.#print({ ...record, worker });
  }
}
