import { stripVTControlCharacters } from 'node:util';
import type { Pty } from '../process/pty.ts';
import { PLAIN_SCREEN } from '../process/terminal.ts';
import { colourOf, painter } from './colour.ts';
import { LineFilter } from './escapes.ts';
import { wholeLines } from './lines.ts';

const SHOW_UNFINISHED_LINE_AFTER_MS = 300;
const NEWLINE = Buffer.from('\n');
const NOTHING = Buffer.alloc(0);
/**
 * Matches the prompts of pdb, ipdb, pdb++, irb, pry, byebug, rdbg and `node inspect`. Celery turns
 * a prompt into a line of its log, where the prompt follows `] `.
 */
const PROMPT =
  /(?<=^|\] )(\(Pdb\+*\)|ipdb>|irb\(.*\):[\d:]+>|\[\d+] pry\(.*\)>|\(byebug\)|\(rdbg(:\w+)?\)|debug>) *$/m;
/**
 * A prompt comes when a run has stopped writing, so a chunk of this size or more is not searched
 * for one.
 */
const PROMPT_SEARCH_LIMIT_BYTES = 4000;

/** How a worker's lines are marked when there are several workers. */
export interface Label {
  text: string;
  index: number;
}

export function prefixOf({ text, index }: Label, to: { isTTY?: boolean }): string {
  return `${painter(to)(colourOf(index), `${text} |`)} `;
}

export interface Source {
  pause(): void;
  resume(): void;
  isPaused(): boolean;
}

/** A sink receives one output stream of one run. */
export interface Sink {
  write(chunk: Buffer): void;
  close(): void;
}

/** This is the part of the `Screen` in screen.ts that a run's output needs. */
interface Screen {
  interactive: object | undefined;
  attached: object | undefined;
  size: { rows: number; columns: number };
  isAttached(name: string | undefined): boolean;
  hasOpenLineOf(output: RunOutput): boolean;
  show(output: RunOutput, bytes: Buffer, staysOpen: boolean): void;
}

export interface RunOutputOptions {
  name: string | undefined;
  label: Label | undefined;
  source: Source;
  /** This is set if the source is a terminal. */
  pty?: Pty;
  to: NodeJS.WriteStream;
  /** This is called when the run shows a debugger's prompt while it does not have the keyboard. */
  onPrompt?: () => void;
}

/**
 * Shows one output stream of one run. Beside other workers, each line gets the worker's name as a
 * prefix. The output of a single worker, or of the attached one, is shown as it is.
 */
export class RunOutput implements Sink {
  readonly options: RunOutputOptions;
  /**
   * This is set once the run has shown a debugger's prompt. The state is `new` until the run gets
   * the keyboard, then `open`, and `answered` from the user's Enter until the next prompt. Other
   * output does not change the state, since the run's other threads may print during a prompt.
   */
  prompt: { state: 'new' | 'open' | 'answered'; text: string } | undefined;
  readonly #screen: Screen;
  readonly #prefix: Buffer | undefined;
  readonly #filter: LineFilter | undefined;
  /**
   * `#rest` is the unfinished last line, and `#shown` counts how many of its bytes have been shown.
   */
  #rest: Buffer = NOTHING;
  #shown = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(screen: Screen, options: RunOutputOptions) {
    const { label, to, pty } = options;
    this.options = options;
    this.#screen = screen;
    this.#prefix = label && Buffer.from(prefixOf(label, to));
    this.#filter = pty && new LineFilter();
  }

  get hasUnfinishedLine(): boolean {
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
      this.#screen.show(
        this,
        chunk,
        this.#screen.interactive !== undefined && this.hasUnfinishedLine,
      );
    } else {
      this.#showLines(whole);
      this.#reportCursor(cursorQuestions);
    }
    const mayPrompt = onPrompt && text.length < PROMPT_SEARCH_LIMIT_BYTES;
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
    // The run may have been stopped in a full-screen debugger, so the screen's modes are reset.
    if (this.#isRaw && this.#filter)
      this.#screen.show(this, Buffer.from(PLAIN_SCREEN), this.hasUnfinishedLine);
    const isBlank = this.#filter && !this.hasUnfinishedLine;
    this.#rest = NOTHING;
    if (!this.#isRaw && !isBlank) this.#showLines(last);
  }

  /**
   * Shows the prompt again for a user who has just attached. It also changes the terminal's size
   * and changes it back, since that makes a full-screen program redraw itself.
   */
  redraw(): void {
    const { size } = this.#screen;
    if (this.hasUnfinishedLine) this.#screen.show(this, this.#rest, true);
    else if (this.isAtPrompt) this.#screen.show(this, Buffer.from(this.prompt?.text ?? ''), true);
    this.options.pty?.resize({ ...size, rows: size.rows + 1 });
    this.options.pty?.resize(size);
  }

  showUnfinishedSoon(): void {
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      this.#showUnfinished();
    }, SHOW_UNFINISHED_LINE_AFTER_MS).unref();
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
      // `#withPrefixes` puts a prefix after each newline. So the remaining lines are passed with
      // the newline before them, and without their final newline.
      const others = this.#withPrefixes(whole.subarray(firstEnd, -1));
      if (parts.length > 0) parts.push(others, NEWLINE);
      else if (others.length > 0) parts.push(others.subarray(1), NEWLINE);
      this.#shown = 0;
      if (parts.length > 0) this.#screen.show(this, Buffer.concat(parts), false);
      this.#timer?.refresh();
    }
    if (this.#rest.length > 0) this.showUnfinishedSoon();
  }

  #showUnfinished(): void {
    if (
      this.#isRaw ||
      this.#screen.attached ||
      this.#rest.length === this.#shown ||
      !this.hasUnfinishedLine
    )
      return;
    this.#screen.show(this, Buffer.concat(this.#continuation(this.#rest)), true);
    this.#shown = this.#rest.length;
  }

  /**
   * Returns what must still be written for the line to be on the screen. If other output has
   * interrupted the line, it is written again from its start, so that it never appears in pieces.
   */
  #continuation(line: Buffer): Buffer[] {
    if (this.#screen.hasOpenLineOf(this)) return [this.#withPrefixes(line.subarray(this.#shown))];
    return this.#shown > 0 && this.#shown === line.length
      ? []
      : [this.#prefix ?? NOTHING, this.#withPrefixes(line)];
  }

  /**
   * Puts the prefix after each newline. For a run with a terminal, the prefix also follows each
   * carriage return, which a progress bar uses to redraw its line.
   */
  #withPrefixes(bytes: Buffer): Buffer {
    const prefix = this.#prefix?.toString('latin1').replaceAll('$', '$$$$');
    const text = bytes.toString('latin1').replaceAll('\n', `\n${prefix}`);
    return Buffer.from(this.#filter ? text.replace(/\r+/g, `\r${prefix}`) : text, 'latin1');
  }

  /**
   * Tells the run where the cursor is. The filter has removed the question, so the real terminal
   * cannot answer it, and a line editor would keep waiting.
   */
  #reportCursor(cursorQuestions: number): void {
    if (cursorQuestions === 0) return;
    const column = stripVTControlCharacters(this.#rest.toString()).replace(/.*\r/s, '').length + 1;
    this.options.pty?.write(`\x1b[${this.#screen.size.rows};${column}R`.repeat(cursorQuestions));
  }
}
