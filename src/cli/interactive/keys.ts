// What the keys do under --interactive.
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
/** Ctrl-] */
const DETACH = '\x1d';
/** An escape sequence comes at once. Anything later is a key of its own. */
const SEQUENCE_MS = 100;
const TOKEN = new RegExp(`${SEQUENCE.source}|[^]`, 'g');
/** A key that a debugger's command may begin with. */
const WORD_KEY = /^[a-z_!]$/i;
/** After its ESC: where the cursor is, what the terminal is, or what its colours are. */
const ANSWER = /^.(\[[?>\d;]+[Rcu]$|[\]P])/s;

/** Returns nothing, and says why, if there is no terminal to take. */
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
    // What has waited must not be lost, and the user is to see the stop.
    supervisor.on('quitting', () => this.#detach());
    void supervisor.done.then(() => this.#detach());
    this.#say(this.#dim('press ? for the keys'));
  }

  #read(text: string): void {
    if (this.#screen.attached) {
      const end = text.includes(DETACH) ? text.indexOf(DETACH) : text.length;
      this.#screen.type(Buffer.from(text.slice(0, end), 'latin1'));
      if (end === text.length) return;
      this.#detach();
      return this.#read(text.slice(end + 1));
    }
    // An arrow key or a terminal's answer holds digits and letters, and none of them is a command.
    const before =
      performance.now() - this.#unfinished.at < SEQUENCE_MS ? this.#unfinished.text : '';
    const [whole, unfinished] = splitUnfinished(before + text);
    this.#unfinished = { text: unfinished, at: performance.now() };
    for (const { 0: token, index } of whole.matchAll(TOKEN)) {
      if (WORD_KEY.test(token)) this.#attachToNewPrompt();
      if (this.#screen.attached) return this.#read(whole.slice(index) + unfinished);
      if (token.length === 1) this.#press(token);
      else if (ANSWER.test(token)) this.#screen.answer(Buffer.from(token, 'latin1'));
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
      // Only on Windows does it come as a key.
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

  /** Whoever types a letter under a debugger's prompt means the debugger, and the word must not be taken for reworker's keys. */
  #attachToNewPrompt(): void {
    const prompting = this.#screen.attached ? undefined : this.#screen.newPrompt;
    const index = prompting
      ? this.#supervisor.status().findIndex(({ name }) => name === prompting.options.name)
      : -1;
    if (index >= 0) this.#attach(index);
  }

  #detach(): void {
    if (!this.#screen.attached) return;
    this.#say(this.#dim("── the keys are reworker's again ──"));
    this.keyboard.setMode('keys');
    this.#screen.detach();
  }

  /** On stdout, so that a JSON log on stderr stays JSON. */
  #say(line: string): void {
    this.#screen.say(`${line}\n`, process.stdout);
  }

  #dim(text: string): string {
    return this.#paint(COLOURS.dim, text);
  }
}
