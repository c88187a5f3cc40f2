// The line on which a spare talks to reworker. It blocks, so no timer or callback runs while the spare is held.
import childProcess from 'node:child_process';
import { closeSync, readSync, writeSync } from 'node:fs';
import { SPARE_VARIABLE } from '../probe/protocol.ts';
import { observe } from './report.ts';

export class Channel {
  readonly #fd: number;
  #unread = '';

  constructor(fd: number) {
    this.#fd = fd;
  }

  hear(): string[] {
    const buffer = Buffer.alloc(65_536);
    while (!this.#unread.includes('\n')) {
      const length = readSync(this.#fd, buffer);
      if (length === 0) vanish();
      this.#unread += buffer.toString('latin1', 0, length);
    }
    const [line = '', ...rest] = this.#unread.split('\n');
    this.#unread = rest.join('\n');
    return line.split(' ').filter(Boolean);
  }

  say(...words: string[]): void {
    writeSync(this.#fd, `${words.join(' ')}\n`);
  }

  /** Returns when reworker lets the spare go. `changed` gives a file that is not as the spare has seen it. */
  serve(changed: () => string | undefined): void {
    while (this.hear()[0] !== 'go') {
      const path = changed();
      if (path === undefined) this.say('fresh');
      else this.say('stale', Buffer.from(path).toString('hex'), 'has changed under the spare');
    }
    closeSync(this.#fd);
  }
}

/** Ends the process without the libraries' exit handlers, and without Node's reset of the terminal. */
export function vanish(): never {
  process.kill(process.pid, 'SIGKILL');
  process.exit(1);
}

/** For a launcher such as tsx, whose child is the one to hold. A child that does not get the line ends at once. */
export function passChannelOn(fd: number): void {
  let isPassed = false;
  observe(childProcess.ChildProcess.prototype, 'spawn', (given) => {
    const options = given as { stdio: unknown; envPairs: string[] };
    if (isPassed || !Array.isArray(options.stdio)) return;
    isPassed = true;
    const others = options.envPairs.filter((pair) => !pair.startsWith(`${SPARE_VARIABLE}=`));
    options.envPairs = [...others, `${SPARE_VARIABLE}=${options.stdio.length}`];
    options.stdio = [...options.stdio, fd];
    process.nextTick(closeSync, fd);
  });
}
