import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { Inbox, until } from './inbox.ts';
import { CLI, cleanEnv } from './project.ts';

/** The built CLI as a child process, with its JSON events parsed. */
export class Reworker {
  stdout = '';
  stderr = '';
  events = new Inbox(() => this.transcript());
  #ends = new Inbox(() => this.transcript());
  child;
  hasEnded = false;

  /** `via` is a command to run it under; `cli` replaces the checkout's own, and `program` Node as well. */
  constructor(
    args,
    {
      cwd,
      env = {},
      via = [],
      cli = CLI,
      program = [process.execPath, cli],
      json = true,
      ...options
    },
  ) {
    const [file, ...rest] = [
      ...via,
      ...program,
      ...(json ? ['--log-format', 'json'] : []),
      ...args,
    ];
    this.child = spawn(file, rest, { cwd, env: cleanEnv(env), ...options });
    this.child.stdout?.setEncoding('utf8').on('data', (chunk) => {
      this.stdout += chunk;
    });
    createInterface({ input: this.child.stderr }).on('line', (line) => {
      this.stderr += `${line}\n`;
      // A worker's unfinished line may stand before ours.
      const start = line.indexOf('{"v":1,');
      if (start >= 0) this.events.push(JSON.parse(line.slice(start)));
    });
    this.child.on('exit', () => {
      this.hasEnded = true;
    });
    this.child.on('close', (code, signal) => this.#ends.push(code ?? signal));
  }

  get pid() {
    return this.child.pid;
  }

  next(type, matches = (_event) => true) {
    return this.events.take(`a "${type}" event`, (event) => event.type === type && matches(event));
  }

  seen(type) {
    return this.events.all.filter((event) => event.type === type);
  }

  printed(pattern) {
    return until(
      `output matching ${pattern}`,
      () => pattern.exec(this.stdout + this.stderr),
      () => this.transcript(),
    );
  }

  ended() {
    return this.#ends.take('reworker to end');
  }

  stop(signal = 'SIGTERM') {
    this.child.kill(signal);
    return this.ended();
  }

  transcript() {
    // A talkative worker pushes the events out of the tail of stderr.
    const events = this.events.all.slice(-12).map((event) => JSON.stringify(event).slice(0, 400));
    return `--- stdout\n${this.stdout.slice(-3000)}\n--- stderr\n${this.stderr.slice(-9000)}\n--- last events\n${events.join('\n')}`;
  }
}
