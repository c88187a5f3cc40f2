import { closeSync, existsSync, ftruncateSync, openSync, rmSync, writeSync } from 'node:fs';
import { type Entry, encode } from './entries.ts';

const MAX_FILE_BYTES = 4 * 1024 * 1024;
/**
 * A file is closed this soon after it was opened, so that the journal keeps no descriptor that a
 * worker needs. Opening it for each entry would slow a flood of output by a tenth.
 */
const KEEP_OPEN_MS = 20;

/**
 * The two newest files of one worker in a journal. Each worker has its own, so that a flood from
 * one cannot push out the traceback of another.
 */
export class WorkerFiles {
  readonly #newPath: () => string;
  #older: string | undefined;
  #path: string | undefined;
  #fd: number | undefined;
  #size = 0;
  /** Each file begins with this entry again, so that `--run` works once the first is gone. */
  #newestRun: Entry | undefined;

  constructor(newPath: () => string) {
    this.#newPath = newPath;
  }

  /** Throws if the entry cannot be written whole. A later one may succeed. */
  write(entry: Entry): void {
    if (entry.kind === 'run') this.#newestRun = entry;
    const data = encode(entry);
    const fd = this.#size + data.length <= MAX_FILE_BYTES ? this.#reopen() : undefined;
    this.#append(fd ?? this.#beginFile(), data);
  }

  /** Returns nothing if there is no file yet, or a cleaner of temporary files has removed it. */
  #reopen(): number | undefined {
    return (
      this.#fd ?? (this.#path && existsSync(this.#path) ? this.#open(this.#path, 'r+') : undefined)
    );
  }

  #beginFile(): number {
    this.#close();
    if (this.#older) rmSync(this.#older, { force: true });
    const path = this.#newPath();
    const fd = this.#open(path, 'wx');
    [this.#older, this.#path, this.#size] = [this.#path, path, 0];
    if (this.#newestRun) this.#append(fd, encode(this.#newestRun));
    return fd;
  }

  #open(path: string, flags: string): number {
    this.#fd = openSync(path, flags, 0o600);
    setTimeout(() => this.#close(), KEEP_OPEN_MS).unref();
    return this.#fd;
  }

  #close(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }

  #append(fd: number, data: Buffer): void {
    try {
      for (let done = 0; done < data.length; )
        done += writeSync(fd, data, done, data.length - done, this.#size + done);
      this.#size += data.length;
    } catch (error) {
      // A full disk may have taken a part, after which no later entry could be read.
      ftruncateSync(fd, this.#size);
      throw error;
    }
  }
}
