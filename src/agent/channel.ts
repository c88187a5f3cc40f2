// The pipe on which a spare talks to reworker. src/spares/spare.ts is the other end. Reading it
// blocks, so no timer or callback runs while the spare waits.
import childProcess from 'node:child_process';
import { closeSync, readSync, writeSync } from 'node:fs';
import { decoder, encode, type Message, SPARE_VARIABLE } from '../probe/protocol.ts';
import { observe } from './probe.ts';

export class Channel {
  readonly #fd: number;
  readonly #decode = decoder();
  readonly #unread: Message[] = [];

  constructor(fd: number) {
    this.#fd = fd;
  }

  hear(): Message {
    while (this.#unread.length === 0) {
      const buffer = Buffer.alloc(65_536);
      // The pipe ends when reworker has discarded the spare, or is gone.
      const length = readSync(this.#fd, buffer) || vanish();
      this.#unread.push(...this.#decode(buffer.subarray(0, length)));
    }
    return this.#unread.shift() ?? [];
  }

  say(...message: Message): void {
    writeSync(this.#fd, encode(...message));
  }

  /** Answers reworker's questions until the release. `findStale` gives a path and a reason. */
  serve(findStale: () => [string, string] | undefined): void {
    while (this.hear()[0] !== 'release') {
      this.say('heard');
      const stale = findStale();
      this.say(...(stale ? ['stale', ...stale] : ['fresh', String(process.pid)]));
    }
    closeSync(this.#fd);
  }
}

/** Ends the process without running exit handlers, and without Node's reset of the terminal. */
export function vanish(): never {
  process.kill(process.pid, 'SIGKILL');
  process.exit(1);
}

/** A launcher such as tsx is not the worker, so it gives the channel to its first child. */
export function passChannelOn(fd: number): void {
  const undo = observe(childProcess.ChildProcess.prototype, 'spawn', (given) => {
    const options = given as { stdio: unknown; envPairs: string[] };
    if (!Array.isArray(options.stdio)) return;
    undo();
    const others = options.envPairs.filter((pair) => !pair.startsWith(`${SPARE_VARIABLE}=`));
    options.envPairs = [...others, `${SPARE_VARIABLE}=${options.stdio.length}`];
    options.stdio = [...options.stdio, fd];
    process.nextTick(closeSync, fd);
  });
}
