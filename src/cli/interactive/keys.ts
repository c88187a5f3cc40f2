// This file decides what each key does under `--interactive`.
import { isatty } from 'node:tty';
import { HOST_VARIABLE } from '../../debug/open.ts';
import type { Emit } from '../../events.ts';
import { COLOURS, colourOf, painter } from '../../output/colour.ts';
import { SEQUENCE, splitUnfinished } from '../../output/escapes.ts';
import { CLEAR_SCREEN } from '../../output/log.ts';
import type { Screen } from '../../output/screen.ts';
import { loadPtys } from '../../process/pty.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import { statusTable } from '../control/status-table.ts';
import { Keyboard } from './keyboard.ts';

const CTRL_C = '\x03';
/** The terminal sends this byte for Ctrl-]. */
const LEAVE_KEY = '\x1d';
/**
 * The bytes of an escape sequence arrive together. A byte that comes later than this is a separate
 * key press.
 */
const ESCAPE_SEQUENCE_TIMEOUT_MS = 100;
const TOKEN = new RegExp(`${SEQUENCE.source}|[^]`, 'g');
/** Matches a key that may begin a debugger's command. */
const DEBUGGER_COMMAND_START = /^[a-z_!]$/i;
/**
 * Matches a terminal's answer to a query for its cursor position, its identity or its colours. The
 * leading dot stands for the ESC.
 */
const TERMINAL_ANSWER = /^.(\[[?>\d;]+[Rcu]$|[\]P])/s;

/**
 * Starts reading keys. If there is no terminal that reworker can use, it warns and returns nothing.
 */
export function takeKeys(supervisor: Supervisor, screen: Screen, emit: Emit): Keyboard | undefined {
  const warn = (message: string): undefined =>
    void emit({ type: 'warning', code: 'no-terminal', message });
  if (!isatty(0) || !isatty(1))
    return warn('-I does nothing, since stdin or stdout is not a terminal');
  if (process.env[HOST_VARIABLE])
    return warn("-I does nothing under an editor's debugger, which has the terminal");
  screen.interactive = { ptys: loadPtys() };
  return new Keys(supervisor, screen).keyboard;
}

class Keys {
  readonly keyboard = new Keyboard(
    (bytes) => this.#read(bytes.toString('latin1')),
    () => this.#screen.reset(),
  );
  readonly #supervisor: Supervisor;
  readonly #screen: Screen;
  readonly #paint = painter(process.stdout);
  #unfinished = { text: '', at: 0 };

  constructor(supervisor: Supervisor, screen: Screen) {
    this.#supervisor = supervisor;
    this.#screen = screen;
    this.keyboard.take();
    process.stdout.on('resize', () => screen.resize());
    // Leaving a worker prints the other workers' buffered output, which would otherwise be lost, and lets
    // the user see them stop.
    supervisor.on('quitting', () => this.#leave());
    void supervisor.done.then(() => this.#leave());
    this.#say(this.#dim('press ? for the keys'));
  }

  #read(text: string): void {
    if (this.#screen.attached) {
      const end = text.includes(LEAVE_KEY) ? text.indexOf(LEAVE_KEY) : text.length;
      this.#screen.type(Buffer.from(text.slice(0, end), 'latin1'));
      if (end === text.length) return;
      this.#leave();
      return this.#read(text.slice(end + 1));
    }
    // Escape sequences are read whole. Those of an arrow key or a terminal's answer contain digits
    // and letters, which must not be taken for commands.
    const before =
      performance.now() - this.#unfinished.at < ESCAPE_SEQUENCE_TIMEOUT_MS
        ? this.#unfinished.text
        : '';
    const [whole, unfinished] = splitUnfinished(before + text);
    this.#unfinished = { text: unfinished, at: performance.now() };
    for (const { 0: token, index } of whole.matchAll(TOKEN)) {
      if (DEBUGGER_COMMAND_START.test(token)) this.#attachToNewPrompt();
      if (this.#screen.attached) return this.#read(whole.slice(index) + unfinished);
      if (token.length === 1) this.#press(token);
      else if (TERMINAL_ANSWER.test(token)) this.#screen.answer(Buffer.from(token, 'latin1'));
    }
  }

  #press(key: string): void {
    const supervisor = this.#supervisor;
    switch (key) {
      case 'r':
        return supervisor.restart();
      case 'R':
        return supervisor.restartNow();
      case 'p':
        return supervisor.status().every(({ paused }) => paused)
          ? supervisor.resume()
          : supervisor.pause();
      case 'c':
        return this.#screen.say(CLEAR_SCREEN, process.stdout);
      case 's':
        return this.#screen.say(statusTable(supervisor.status()), process.stdout);
      case 'q':
        return void supervisor.stop();
      case '?':
        return this.#listKeys();
      // Ctrl-C arrives as a key only on Windows. Elsewhere the kernel turns it into SIGINT.
      case CTRL_C:
        return void process.emit('SIGINT', 'SIGINT');
      default:
        if (/[1-9]/.test(key)) this.#attach(Number(key) - 1);
    }
  }

  #listKeys(): void {
    this.#say('r restart · R restart now · p pause or resume · c clear · s status · q quit');
    if (!this.#screen.interactive?.ptys) return;
    const workers = this.#supervisor.status().slice(0, 9);
    const digits = workers.map(
      ({ name = 'worker' }, index) => `${index + 1} ${this.#paint(colourOf(index), name)}`,
    );
    this.#say(`type into a worker, until Ctrl-]: ${digits.join(' · ')}`);
  }

  #attach(index: number): void {
    const worker = this.#supervisor.status()[index];
    if (!this.#screen.interactive?.ptys) {
      return this.#say(
        'typing into a worker needs Linux, macOS or WSL, and the optional koffi package',
      );
    }
    if (!worker) return this.#listKeys();
    const name = this.#paint(colourOf(index), worker.name ?? 'the worker');
    const isDown = !worker.pid && worker.draining.length === 0;
    this.#say(
      `${this.#dim('── typing into')} ${name}${this.#dim(`${isDown ? ', which is not running' : ''} · Ctrl-] goes back ──`)}`,
    );
    this.keyboard.setMode('attached');
    this.#screen.attach(worker.name);
  }

  /**
   * Attaches to a worker that has just shown a debugger's prompt. A letter that is typed then is
   * meant for the debugger, so it must not be taken for one of reworker's keys.
   */
  #attachToNewPrompt(): void {
    const prompting = this.#screen.attached ? undefined : this.#screen.newPrompt;
    const index = prompting
      ? this.#supervisor.status().findIndex(({ name }) => name === prompting.options.name)
      : -1;
    if (index >= 0) this.#attach(index);
  }

  #leave(): void {
    if (!this.#screen.attached) return;
    this.#say(this.#dim("── the keys are reworker's again ──"));
    this.keyboard.setMode('keys');
    this.#screen.leave();
  }

  /** Writes to stdout, so that a JSON log on stderr stays valid JSON. */
  #say(line: string): void {
    this.#screen.say(`${line}\n`, process.stdout);
  }

  #dim(text: string): string {
    return this.#paint(COLOURS.dim, text);
  }
}
