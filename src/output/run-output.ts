import { stripVTControlCharacters } from 'node:util';
import type { Pty } from '../process/pty.ts';
import { PLAIN_SCREEN } from '../process/terminal.ts';
import { colourOf, painter } from './colour.ts';
import { LineFilter } from './escapes.ts';
import { wholeLines } from './lines.ts';

const SHOW_UNFINISHED_MS = 300;
const NEWLINE = Buffer.from('\n');
const NOTHING = Buffer.alloc(0);
/** Of pdb, ipdb and pdb++, irb, pry, byebug and rdbg, and `node inspect`. Celery turns a prompt into a line of its log, after a `] `. */
const PROMPT =
  /(?<=^|\] )(\(Pdb\+*\)|ipdb>|irb\(.*\):[\d:]+>|\[\d+] pry\(.*\)>|\(byebug\)|\(rdbg(:\w+)?\)|debug>) *$/m;
/** A prompt comes when a run has stopped writing, so larger chunks are not searched. */
const LARGEST_WITH_PROMPT = 4000;

/** How a worker's lines are marked when there are several workers. */
export interface Label {
  text: string;
  index: number;
}

export interface Source {
  pause(): void;
  resume(): void;
  isPaused(): boolean;
}

/** Takes one stream of one run. */
export interface Sink {
  write(chunk: Buffer): void;
  close(): void;
}

/** The little that a run's output needs of screen.ts. */
interface Screen {
  interactive: object | undefined;
  attached: object | undefined;
  size: { rows: number; columns: number };
  isAttached(name: string | undefined): boolean;
  isInLineOf(output: RunOutput): boolean;
  show(output: RunOutput, bytes: Buffer, staysOpen: boolean): void;
}

export interface RunOutputOptions {
  name: string | undefined;
  label: Label | undefined;
  source: Source;
  /** Set if the source is a terminal. */
  pty?: Pty;
  to: NodeJS.WriteStream;
  /** The run has shown a debugger's prompt, and does not have the keyboard. */
  onPrompt?: () => void;
}

/** One stream of one run. Beside other workers it is shown in prefixed lines. Alone or attached, it is shown as it is. */
export class RunOutput implements Sink {
  readonly options: RunOutputOptions;
  /**
   * Set once the run has shown a debugger's prompt. That is `new` until the run has had the keyboard, then `open`, and
   * `answered` from the Enter until the next prompt. Later output changes nothing, since a debugger's other threads print too.
   */
  prompt: { state: 'new' | 'open' | 'answered'; text: string } | undefined;
  readonly #screen: Screen;
  readonly #prefix: Buffer | undefined;
  readonly #filter: LineFilter | undefined;
  /** The line that is not finished yet, and how many of its bytes have been shown. */
  #rest: Buffer = NOTHING;
  #shown = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(screen: Screen, options: RunOutputOptions) {
    const { label, to, pty } = options;
    this.options = options;
    this.#screen = screen;
    this.#prefix =
      label && Buffer.from(`${painter(to)(colourOf(label.index), `${label.text} |`)} `);
    this.#filter = pty && new LineFilter();
  }

  get isInLine(): boolean {
    return stripVTControlCharacters(this.#rest.toString()).trim() !== '';
  }

  get isAtPrompt(): boolean {
    return this.prompt !== undefined && this.prompt.state !== 'answered';
  }

  write(chunk: Buffer): void {
    const { onPrompt, name } = this.options;
    const { bytes = chunk, cursorQuestions = 0 } = this.#filter?.push(chunk) ?? {};
    const text = this.#rest.length > 0 ? Buffer.concat([this.#rest, bytes]) : bytes;
    const { whole, rest } = wholeLines(text);
    this.#rest = rest;
    if (this.#isRaw) {
      this.#shown = 0;
      this.#screen.show(this, chunk, this.#screen.interactive !== undefined && this.isInLine);
    } else {
      this.#showLines(whole);
      this.#answer(cursorQuestions);
    }
    const mayPrompt = onPrompt && text.length < LARGEST_WITH_PROMPT;
    const prompt = mayPrompt && PROMPT.exec(stripVTControlCharacters(text.toString()))?.[0];
    if (!prompt) return;
    const hasKeys = this.#screen.isAttached(name);
    this.prompt = { state: hasKeys ? 'open' : 'new', text: prompt };
    if (hasKeys) return;
    this.#showUnfinished();
    onPrompt();
  }

  close(): void {
    clearTimeout(this.#timer);
    const last = this.#rest.length > 0 ? Buffer.concat([this.#rest, NEWLINE]) : NOTHING;
    // It may have been stopped in a full-screen debugger.
    if (this.#isRaw && this.#filter)
      this.#screen.show(this, Buffer.from(PLAIN_SCREEN), this.isInLine);
    const isBlank = this.#filter && !this.isInLine;
    this.#rest = NOTHING;
    if (!this.#isRaw && !isBlank) this.#showLines(last);
  }

  /** Shows the prompt again, for one who has just attached. A program that draws its own does so at a change of size. */
  redraw(): void {
    const { size } = this.#screen;
    if (this.isInLine) this.#screen.show(this, this.#rest, true);
    else if (this.isAtPrompt) this.#screen.show(this, Buffer.from(this.prompt?.text ?? ''), true);
    this.options.pty?.resize({ ...size, rows: size.rows + 1 });
    this.options.pty?.resize(size);
  }

  showUnfinishedSoon(): void {
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      this.#showUnfinished();
    }, SHOW_UNFINISHED_MS).unref();
  }

  get #isRaw(): boolean {
    return (
      !this.#prefix || (this.#filter !== undefined && this.#screen.isAttached(this.options.name))
    );
  }

  #showLines(whole: Buffer): void {
    if (whole.length > 0) {
      const firstEnd = whole.indexOf(0x0a);
      const parts = this.#continuation(whole.subarray(0, firstEnd));
      // A prefix goes after each newline, so the other lines are taken with the newline before them, and without the last.
      const others = this.#behindPrefix(whole.subarray(firstEnd, -1));
      if (parts.length > 0) parts.push(others, NEWLINE);
      else if (others.length > 0) parts.push(others.subarray(1), NEWLINE);
      this.#shown = 0;
      if (parts.length > 0) this.#screen.show(this, Buffer.concat(parts), false);
      this.#timer?.refresh();
    }
    if (this.#rest.length > 0) this.showUnfinishedSoon();
  }

  #showUnfinished(): void {
    if (this.#isRaw || this.#screen.attached || this.#rest.length === this.#shown || !this.isInLine)
      return;
    this.#screen.show(this, Buffer.concat(this.#continuation(this.#rest)), true);
    this.#shown = this.#rest.length;
  }

  /** What to write so that the line is on the screen. If another has come between, it is written again, and so is never torn. */
  #continuation(line: Buffer): Buffer[] {
    if (this.#screen.isInLineOf(this)) return [this.#behindPrefix(line.subarray(this.#shown))];
    return this.#shown > 0 && this.#shown === line.length
      ? []
      : [this.#prefix ?? NOTHING, this.#behindPrefix(line)];
  }

  /** Puts the prefix after each newline. On a terminal it follows a carriage return too, with which a progress bar redraws its line. */
  #behindPrefix(bytes: Buffer): Buffer {
    const prefix = this.#prefix?.toString('latin1').replaceAll('$', '$$$$');
    const text = bytes.toString('latin1').replaceAll('\n', `\n${prefix}`);
    return Buffer.from(this.#filter ? text.replace(/\r+/g, `\r${prefix}`) : text, 'latin1');
  }

  /** The real terminal has not seen the question, and a line editor waits for the answer. */
  #answer(cursorQuestions: number): void {
    if (cursorQuestions === 0) return;
    const column = stripVTControlCharacters(this.#rest.toString()).replace(/.*\r/s, '').length + 1;
    this.options.pty?.write(`\x1b[${this.#screen.size.rows};${column}R`.repeat(cursorQuestions));
  }
}
