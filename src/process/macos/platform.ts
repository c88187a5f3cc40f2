import { setTimeout as sleep } from 'node:timers/promises';
import type { Emit } from '../../events.ts';
import { identify } from '../../runtimes/programs.ts';
import { argvOnly, type Platform, type ProcessDetails } from '../platform.ts';
import { PosixPlatform } from '../posix.ts';
import { processExists } from '../signals.ts';
import { argvOf, type PsRow, runPs } from './ps.ts';

/** If `ps` takes longer than this, reworker goes on with the last listing. */
const REFRESH_TIMEOUT_MS = 1000;
const MAX_PS_ATTEMPTS = 3;
const PIPE_READERS = /^(tee|cat|grep|sed|awk|jq|ts|logger|pino-pretty)$/;
const PIPE = /[^|]\|[^|]/;

/**
 * The platform for macOS and the BSDs. `ps` shows neither signal handlers nor marks, so a tree is
 * followed only by parent and by process group.
 */
export class MacosPlatform extends PosixPlatform implements Platform {
  readonly pollMs = 40;
  readonly #emit: Emit;
  readonly #runPs: typeof runPs;
  readonly #closed = new AbortController();
  #rows = new Map<number, PsRow>();
  #running: Promise<unknown> = Promise.resolve();
  #next: Promise<boolean> | undefined;
  #hasWarned = false;

  constructor(emit: Emit, run = runPs) {
    super();
    this.#emit = emit;
    this.#runPs = run;
  }

  newMark(): undefined {}

  async refresh(): Promise<boolean> {
    // A `ps` that is already running may have listed the processes before this call, so a new one
    // is queued after it.
    this.#next ??= this.#running.then(() => {
      this.#next = undefined;
      const reading = this.#read();
      this.#running = reading;
      return reading;
    });
    const isFresh = await Promise.race([
      this.#next,
      sleep(REFRESH_TIMEOUT_MS, false, { ref: false }),
    ]);
    for (const pid of isFresh ? [] : this.#rows.keys())
      if (!processExists(pid)) this.#rows.delete(pid);
    return isFresh;
  }

  list(): PsRow[] {
    return [...this.#rows.values()];
  }

  inspect(pid: number, cwd = '.'): ProcessDetails {
    const row = this.#rows.get(pid);
    const descriptor = (fd: number): string | undefined => {
      const writer = fd === 1 ? row : row && this.#likelyWriterTo(row, cwd);
      return writer && `pipe:${writer.pid}`;
    };
    return { ...argvOnly(argvOf(row, cwd)), descriptor };
  }

  hasMark(): boolean {
    return false;
  }

  isInForeground(): boolean {
    return this.#rows.get(process.pid)?.isInForeground ?? false;
  }

  close(): void {
    this.#closed.abort();
  }

  async #read(): Promise<boolean> {
    const { signal } = this.#closed;
    for (let attempt = 1; !signal.aborted; attempt++) {
      const rows = await this.#runPs(signal);
      if (typeof rows !== 'string') {
        this.#rows = new Map(rows.map((row) => [row.pid, row]));
        return true;
      }
      if (attempt < MAX_PS_ATTEMPTS || signal.aborted) continue;
      const message = `/bin/ps fails (${rows}). Until it works, a worker behind a shell or npm is stopped with its whole process group, which may cut off its job`;
      if (!this.#hasWarned) this.#emit({ type: 'warning', code: 'no-ps', message });
      this.#hasWarned = true;
      break;
    }
    return false;
  }

  /**
   * Guesses which process pipes its output into `row`, because `ps` shows no pipes. A wrong guess
   * does little harm: `row` is then signalled after its older sibling.
   */
  #likelyWriterTo(row: PsRow, cwd: string): PsRow | undefined {
    const parent = this.#rows.get(row.ppid);
    if (!parent || identify(argvOf(parent, cwd), { cwd }).runtime !== 'shell') return undefined;
    if (!PIPE.test(parent.command) && !PIPE_READERS.test(identify(argvOf(row, cwd), { cwd }).name))
      return undefined;
    const siblings = this.list().filter(
      ({ ppid, state }) => ppid === row.ppid && state !== 'zombie',
    );
    siblings.sort((a, b) => a.started - b.started || a.pid - b.pid);
    return siblings[siblings.indexOf(row) - 1];
  }
}
